"""The runs of a job's scenarios in a store: where they write, and how they begin and end."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Self

from lhdist.engine.planning import check_free_space
from lhdist.engine.results import over_sweep, stored_prices, sweep_diagnostics
from lhdist.engine.resume import (
    check_continues,
    check_same,
    describe_job,
    settled,
    with_stored_choices,
)
from lhdist.engine.scenario import ScenarioRun
from lhdist.errors import InputError
from lhdist.instruments.custom import CustomPayoff
from lhdist.job.spec import Job
from lhdist.store.groups import write_group
from lhdist.store.store import COMPLETE, CREATING, INCOMPLETE, Store

logger = logging.getLogger("lhdist")

SWEEP_MEMBERS = ["prices", "scenarios"]


def scenarios_of(job: Job) -> list[Job]:
    """Return the job's scenarios. To save time, only the first and the last check themselves."""
    scenarios = job.scenarios()
    scenarios[1:-1] = [each.replace({"simulation.self_check": False}) for each in scenarios[1:-1]]
    return scenarios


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


def choose_run(job: Job, store: Store, custom: Sequence[CustomPayoff], overwrite: bool) -> "JobRun":
    """Return the run into the store or, to replace a complete store, into its draft."""
    if (draft := store_to_continue(job, store)) != store and (
        resumed := _resumed(job, draft, custom, overwrite)
    ):
        return resumed
    stored = store.peek()
    status = stored and stored["status"]
    continued = settled(job, custom, None if overwrite or status == CREATING else stored)
    if not (overwrite and status == COMPLETE):
        return JobRun(continued, store, custom, overwrite).checked()
    beside = JobRun(continued, store.draft, custom, overwrite)
    with suppress(InputError):
        return beside.checked()
    in_place = JobRun(continued, store, custom, overwrite).checked()
    logger.warning(
        "The disk can't hold two stores, so the old %s is deleted first.", store.location
    )
    return in_place


def _resumed(
    job: Job, draft: Store, custom: Sequence[CustomPayoff], overwrite: bool
) -> "JobRun | None":
    """Return the run that resumes a draft. Overwriting takes no seed or grid from it."""
    with suppress(InputError):
        begun = draft.attrs()
        continued = settled(job, custom, None if overwrite else begun)
        if continued == with_stored_choices(continued, begun):
            return JobRun(continued, draft, custom, overwrite=False).checked()
    return None


class JobRun:
    """The runs of one job. Each scenario of a sweep has a store of its own inside the sweep's."""

    def __init__(self, job: Job, store: Store, custom: Sequence[CustomPayoff], overwrite: bool):
        self.job, self.store, self._overwrite = job, store, overwrite
        self._attrs = describe_sweep(job) if job.sweep else {}
        self.runs = [
            ScenarioRun(each, store.scenario(number) if job.sweep else store, custom)
            for number, each in enumerate(scenarios_of(job))
        ]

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

    def begin(self) -> None:
        if not self.job.sweep or self.was_complete:
            return
        if self.is_fresh:
            self.store.begin(self._attrs, SWEEP_MEMBERS)
            write_group(self.store.location / "scenarios", {})
        self._reopen()

    def finish(self, runs: Sequence[ScenarioRun]) -> None:
        """Write the prices of the `runs` that have just ended, and then those of the sweep."""
        if self.job.sweep and self.was_complete:
            self._reopen()
        for run in runs:
            run.finish()
        if not self.job.sweep:
            return
        stores = [run.store for run in self.runs if run.store]
        prices = over_sweep(self.job, [stored_prices(store) for store in stores])
        each = [store.attrs()["diagnostics"] for store in stores]
        self.store.write_results(prices, "prices")
        self.store.publish({"diagnostics": sweep_diagnostics(self.job, each)}, COMPLETE)

    def _reopen(self) -> None:
        """Record this sweep's job in the store, and mark it unfinished."""
        stored = self.store.peek() or {}
        self.store.describe(stored | self._attrs | {"diagnostics": {}}, INCOMPLETE)
        self.store.location.remove("prices")
        self.store.publish({}, INCOMPLETE)
