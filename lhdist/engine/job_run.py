"""The runs of a job's scenarios in a store: where they write, and how they begin and end."""

import logging
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, Self

import xarray as xr

from lhdist.engine.finishing import Prices
from lhdist.engine.planning import check_free_space
from lhdist.engine.progress import Progress, stage
from lhdist.engine.results import over_sweep, stored_prices, sweep_diagnostics
from lhdist.engine.resume import (
    check_continues,
    check_same,
    describe_job,
    settled,
    with_stored_choices,
)
from lhdist.engine.scenario import ScenarioRun
from lhdist.engine.stages import most_chunks, plan_all
from lhdist.errors import InputError
from lhdist.instruments.custom import CustomPayoff
from lhdist.job.spec import Job
from lhdist.runtime.session import Session
from lhdist.store.groups import write_group
from lhdist.store.store import COMPLETE, CREATING, INCOMPLETE, Store

logger = logging.getLogger("lhdist")

SWEEP_MEMBERS = ["prices", "scenarios"]


def plan_runs(
    job: Job,
    store: Store | None,
    custom: Sequence[CustomPayoff],
    session: Session,
    progress: Progress | None,
) -> list[ScenarioRun]:
    """Return each scenario's run. To save time, only the first and the last check themselves."""
    jobs = job.scenarios()
    jobs[1:-1] = [each.replace({"simulation.self_check": False}) for each in jobs[1:-1]]
    plans = plan_all(jobs, custom, session, progress)
    return [
        ScenarioRun(each, store.scenario(number) if store and job.sweep else store, custom, planned)
        for number, (each, planned) in enumerate(zip(jobs, plans, strict=True))
    ]


def describe_sweep(job: Job) -> dict[str, Any]:
    return describe_job(job, "sweep") | {"grid": job.fixed_grid}


def store_to_continue(job: Job, store: Store) -> Store:
    """Return the store or, if this job had begun to replace it, its draft."""
    stored = store.peek()
    if stored and stored["status"] in (COMPLETE, CREATING):
        with suppress(InputError):
            begun = store.draft.attrs()
            check_continues(settled(job, (), begun), store.draft.location, begun)
            return store.draft
    return store


def choose_run(
    job: Job,
    store: Store,
    custom: Sequence[CustomPayoff],
    overwrite: bool,
    session: Session,
    progress: Progress | None,
) -> "JobRun":
    """Return the run into the store or, to replace a complete store, into its draft."""

    def job_run(continued: Job, into: Store, overwrite: bool) -> JobRun:
        runs = plan_runs(continued, into, custom, session, progress)
        return JobRun(continued, into, runs, overwrite)

    draft, stored = store_to_continue(job, store), store.peek()
    status = stored and stored["status"]
    paths = stored and stored["job"]["simulation"].get("paths")
    seems_done = status == COMPLETE and not overwrite and paths == job.simulation.paths
    session.tasks = 0 if seems_done else most_chunks(job)
    if draft != store and (resumed := _resumed(job, draft, custom, overwrite, job_run)):
        return resumed
    continued = settled(job, custom, None if overwrite or status == CREATING else stored)
    if not (overwrite and status == COMPLETE):
        return job_run(continued, store, overwrite).checked()
    beside = job_run(continued, store.draft, overwrite)
    with suppress(InputError):
        return beside.checked()
    in_place = job_run(continued, store, overwrite).checked()
    logger.warning(
        "The disk can't hold two stores, so the old %s is deleted first.", store.location
    )
    return in_place


def _resumed(
    job: Job,
    draft: Store,
    custom: Sequence[CustomPayoff],
    overwrite: bool,
    job_run: Callable[[Job, Store, bool], "JobRun"],
) -> "JobRun | None":
    """Return the run that resumes a draft. Overwriting takes no seed or grid from it."""
    with suppress(InputError):
        begun = draft.attrs()
        continued = settled(job, custom, None if overwrite else begun)
        if continued == with_stored_choices(continued, begun):
            return job_run(continued, draft, False).checked()
    return None


class JobRun:
    """The runs of one job. Each scenario of a sweep has a store of its own inside the sweep's."""

    def __init__(self, job: Job, store: Store, runs: list[ScenarioRun], overwrite: bool) -> None:
        self.job, self.store, self.runs, self._overwrite = job, store, runs, overwrite
        self._attrs = describe_sweep(job) if job.sweep else {}

    def checked(self) -> Self:
        self.load_progress()
        return self

    def load_progress(self) -> None:
        """Read what the store holds. Raise InputError if it is another job, or there is no room."""
        location = self.store.location
        stored = None if self._overwrite else self.store.peek()
        self.is_fresh = stored is None or stored["status"] == CREATING
        self.was_complete = stored is not None and stored["status"] == COMPLETE
        if stored and not self.is_fresh and self.job.sweep:
            check_same(location, stored, self._attrs)
        with location.explained(InputError):
            for run in self.runs:
                run.load_progress(self.is_fresh)
            freed = location.size() if self.is_fresh and location.is_local else 0
            check_free_space(
                self.job, sum(run.bytes_to_come for run in self.runs) - freed, location
            )
        self.is_unfinished = not (self.was_complete and all(run.done for run in self.runs))

    def begin(self, runs: Sequence[ScenarioRun], progress: Progress | None) -> None:
        """Make room for the chunks of the `runs`, which are those that aren't done."""
        is_new_sweep = bool(self.job.sweep) and self.is_fresh
        if is_new_sweep:
            self.store.begin(self._attrs | {"diagnostics": {}}, SWEEP_MEMBERS)
            write_group(self.store.location / "scenarios", {})
            self.store.publish({}, INCOMPLETE)
        elif self.job.sweep and not self.was_complete:
            self._reopen()
        report = stage(progress, "preparing")
        for done, run in enumerate(runs, start=1):
            run.begin(is_empty=is_new_sweep)
            report(done, len(runs))

    def finish(
        self, found: Mapping[ScenarioRun, Prices], progress: Progress | None
    ) -> xr.Dataset | None:
        """Write the prices of the runs that have just ended, and then those of the sweep.

        Return the job's table as its store now holds it, or None if nothing was written.
        """
        if not self.job.sweep:
            for run, prices in found.items():
                run.finish(prices)
                return prices.table
            return None
        each = [found.get(run) or _stored(run) for run in self.runs]
        diagnostics = sweep_diagnostics(self.job, [prices.diagnostics for prices in each])
        swept = Prices(
            over_sweep(self.job, [prices.table for prices in each]), diagnostics
        ).encoded()
        if self.was_complete:
            self._reopen()
        report = stage(progress, "storing")
        for done, (run, prices) in enumerate(found.items(), start=1):
            run.finish(prices)
            report(done, len(found))
        self.store.complete(swept.files, {"diagnostics": diagnostics})
        return swept.table

    def _reopen(self) -> None:
        """Record this sweep's job in the store, and mark it unfinished."""
        stored = self.store.peek() or {}
        self.store.describe(stored | self._attrs | {"diagnostics": {}}, INCOMPLETE)
        self.store.location.remove("prices")
        self.store.publish({}, INCOMPLETE)


def _stored(run: ScenarioRun) -> Prices:
    assert run.store is not None
    return Prices(stored_prices(run.store), run.store.attrs()["diagnostics"])
