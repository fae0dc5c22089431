"""Running a job, with or without a sweep, into memory or into a store."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from typing import Any

import xarray as xr

from lhdist.engine.planning import check_free_space
from lhdist.engine.reader import release_warnings
from lhdist.engine.results import over_sweep, result_attrs, stored_prices, sweep_diagnostics
from lhdist.engine.resume import check_same, describe_job, inherited_warnings, settled
from lhdist.engine.scenario import ScenarioRun
from lhdist.engine.task import Batch, ChunkTask
from lhdist.errors import InputError
from lhdist.instruments.custom import CustomPayoff
from lhdist.job.spec import Job
from lhdist.runtime.connect import ClusterSpec, connect
from lhdist.runtime.map import ordered_map
from lhdist.runtime.tasks import WAIT
from lhdist.store.groups import write_group
from lhdist.store.lease import Lease, exclusive
from lhdist.store.store import COMPLETE, CREATING, INCOMPLETE, Store

Progress = Callable[[int, int], None]
"""Called with the number of chunks done so far, and the number to do."""

MEMORY_ADVICE = "Lower simulation.chunk_paths, or run fewer workers on each machine."


def execute(
    runs: Sequence[ScenarioRun],
    where: ClusterSpec,
    progress: Progress | None = None,
    lease: Lease | None = None,
    prepare: Callable[[], None] = lambda: None,
) -> int:
    """Compute the chunks of every run until it is done, and return how many were computed.

    `prepare` and each run's `begin` write to the store. They are called only once the workers have
    passed their checks, so that a broken cluster never deletes a store that was to be overwritten.
    """

    def items() -> Iterator[tuple[int, int, bool]]:
        prepare()
        for run in runs:
            run.begin()
        # The runs take turns, so that little work is wasted when one of them stops early.
        for chunk in range(max(run.finished.size for run in runs)):
            for number, run in enumerate(runs):
                while chunk < run.finished.size and not run.done and not run.may_need(chunk):
                    yield WAIT
                if chunk < run.finished.size and not run.done:
                    yield number, chunk, bool(run.finished[chunk])

    def while_workers_start() -> None:
        for run in runs:
            run.prepare_self_check()
        xr.DataArray(0.0)  # The first array is slow to make, because xarray imports dask.array.

    for run in runs:
        run.train()
    tasks = [ChunkTask(run.plan, run.store.location if run.store else None, lease) for run in runs]
    computed, missing = 0, sum(run.chunks_to_come for run in runs)
    report = progress or (lambda done, total: None)
    report(0, missing)
    check = lease.check if lease else None
    seconds = sum(run.least_seconds_to_come for run in runs)
    with (
        connect(where, max(missing, 1), while_workers_start, seconds) as client,
        closing(ordered_map(client, Batch(tasks), items(), check, MEMORY_ADVICE)) as outcomes,
    ):
        for number, chunk, outcome in outcomes:
            if not runs[number].done:
                runs[number].add(chunk, outcome)
            if outcome.computed:
                computed += 1
                report(computed, computed + sum(run.chunks_to_come for run in runs))
            if runs[number].done and all(run.done for run in runs):
                break
    return computed


def run_without_store(
    runs: Sequence[ScenarioRun], where: ClusterSpec, progress: Progress | None
) -> list[xr.Dataset]:
    """Return the results of runs that have no store."""
    check_free_space(runs[0].job, sum(run.bytes_to_come for run in runs), None)
    execute(runs, where, progress)
    return [result for run in runs if (result := run.finish()) is not None]


def run_in_memory(
    job: Job, where: ClusterSpec, custom: Sequence[CustomPayoff], progress: Progress | None
) -> xr.Dataset:
    """Return a job's prices, with the paths that it keeps gathered in memory."""
    job = settled(job, custom)
    results = run_without_store(
        [ScenarioRun(each, None, custom) for each in _scenarios(job)], where, progress
    )
    if not job.sweep:
        return results[0]
    diagnostics = sweep_diagnostics(job, [result.attrs["diagnostics"] for result in results])
    attrs = _describe_sweep(job) | {"diagnostics": diagnostics, "status": COMPLETE}
    return over_sweep(job, results).assign_attrs(result_attrs(attrs))


def run_to_store(
    job: Job,
    store: Store,
    where: ClusterSpec,
    custom: Sequence[CustomPayoff] = (),
    progress: Progress | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """Compute what the store lacks, and return its prices. Errors in input precede any write."""
    stored = store.peek()
    is_new = overwrite or stored is None or stored["status"] == CREATING
    continued = settled(job, custom, None if is_new else stored)
    job_run = _JobRun(continued, store, custom, overwrite)
    computed = 0
    if job_run.load_progress():
        with store.location.explained(), exclusive(store.location) as lease:
            job_run.load_progress()  # Read it again, now that nobody else can write.
            if runs := [run for run in job_run.runs if not run.done]:
                computed = execute(runs, where, progress, lease, job_run.begin)
                lease.check()
            for run in runs:
                run.finish()
            job_run.finish()
    with store.location.explained(InputError):
        attrs = store.attrs()
        result = stored_prices(store).assign_attrs(result_attrs(attrs))
    result.attrs["diagnostics"]["chunks_computed"] = computed
    result.attrs["diagnostics"]["warnings"] += inherited_warnings(job, continued, store.location)
    result.attrs["diagnostics"]["warnings"] += release_warnings(store, attrs)
    return result


def _scenarios(job: Job) -> list[Job]:
    """Return the job's scenarios. To save time, only the first and the last check themselves."""
    scenarios = job.scenarios()
    scenarios[1:-1] = [each.replace({"simulation.self_check": False}) for each in scenarios[1:-1]]
    return scenarios


def _describe_sweep(job: Job) -> dict[str, Any]:
    return describe_job(job, "sweep") | {"grid": job.fixed_grid}


class _JobRun:
    """The runs of one job. Each scenario of a sweep has a store of its own inside the sweep's."""

    def __init__(self, job: Job, store: Store, custom: Sequence[CustomPayoff], overwrite: bool):
        self._job, self._store, self._overwrite = job, store, overwrite
        self._attrs = _describe_sweep(job) if job.sweep else {}
        self.runs = [
            ScenarioRun(each, store.scenario(number) if job.sweep else store, custom)
            for number, each in enumerate(_scenarios(job))
        ]

    def load_progress(self) -> bool:
        """Read what the store holds, and return whether there is anything left to do."""
        location = self._store.location
        stored = self._store.peek()
        self._fresh = self._overwrite or stored is None or stored["status"] == CREATING
        if stored and not self._fresh and self._job.sweep:
            check_same(location, stored, self._attrs)
        with location.explained(InputError):
            for run in self.runs:
                run.load_progress(self._fresh)
            freed = location.size() if stored and self._fresh and location.is_local else 0
            check_free_space(
                self._job, sum(run.bytes_to_come for run in self.runs) - freed, location
            )
        return not (stored and stored["status"] == COMPLETE and all(run.done for run in self.runs))

    def begin(self) -> None:
        if not self._job.sweep:
            return
        if self._fresh:
            self._store.begin(self._attrs, ["prices", "scenarios"])
            write_group(self._store.location / "scenarios", {})
        self._store.location.remove("prices")
        self._store.publish(self._attrs | {"diagnostics": {}}, INCOMPLETE)

    def finish(self) -> None:
        if not self._job.sweep:
            return
        stores = [run.store for run in self.runs if run.store]
        prices = over_sweep(self._job, [stored_prices(store) for store in stores])
        each = [store.attrs()["diagnostics"] for store in stores]
        self._store.write_results(prices, "prices")
        self._store.publish({"diagnostics": sweep_diagnostics(self._job, each)}, COMPLETE)
