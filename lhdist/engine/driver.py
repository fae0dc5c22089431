"""Running a job, with or without a sweep, into memory or into a store."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, nullcontext

import xarray as xr

from lhdist.engine.job_run import SWEEP_MEMBERS, choose_run, describe_sweep, scenarios_of
from lhdist.engine.planning import check_free_space
from lhdist.engine.reader import release_warnings
from lhdist.engine.results import over_sweep, result_attrs, stored_prices, sweep_diagnostics
from lhdist.engine.resume import inherited_warnings, settled
from lhdist.engine.scenario import ScenarioRun
from lhdist.engine.task import Batch, ChunkTask
from lhdist.errors import InputError
from lhdist.instruments.custom import CustomPayoff
from lhdist.job.spec import Job
from lhdist.runtime.connect import ClusterSpec, connect
from lhdist.runtime.lifecycle import uninterrupted
from lhdist.runtime.map import ordered_map
from lhdist.runtime.tasks import WAIT
from lhdist.store.chunks import MEMBERS
from lhdist.store.lease import Lease, exclusive
from lhdist.store.store import COMPLETE, Store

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
    passed their checks, so that a broken cluster changes nothing.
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
    check, watch = (lease.check, lease.watch) if lease else (None, None)
    seconds = sum(run.least_seconds_to_come for run in runs)
    with (
        connect(where, max(missing, 1), while_workers_start, seconds) as client,
        closing(
            ordered_map(client, Batch(tasks), items(), check, MEMORY_ADVICE, watch)
        ) as outcomes,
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
        [ScenarioRun(each, None, custom) for each in scenarios_of(job)], where, progress
    )
    if not job.sweep:
        return results[0]
    diagnostics = sweep_diagnostics(job, [result.attrs["diagnostics"] for result in results])
    attrs = describe_sweep(job) | {"diagnostics": diagnostics, "status": COMPLETE}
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
    job_run = choose_run(job, store, custom, overwrite)
    continued, computed, is_draft = job_run.job, 0, job_run.store != store

    def prepare() -> None:
        if is_draft:
            store.check_replaceable(SWEEP_MEMBERS if job.sweep else MEMBERS)
        if job_run.is_fresh or not is_draft:
            store.discard_draft()
        job_run.begin()

    if job_run.is_unfinished or is_draft:
        with store.location.explained(), exclusive(store.location) as lease:
            job_run.load_progress()  # Read it again, now that nobody else can write.
            if runs := [run for run in job_run.runs if not run.done]:
                computed = execute(runs, where, progress, lease, prepare)
                lease.check()
            # A store that was complete is unfinished while its prices are replaced.
            with uninterrupted() if is_draft or job_run.was_complete else nullcontext():
                job_run.finish(runs)
                if is_draft:
                    store.adopt_draft()
    with store.location.explained(InputError):
        attrs = store.attrs()
        result = stored_prices(store).assign_attrs(result_attrs(attrs))
    result.attrs["diagnostics"]["chunks_computed"] = computed
    result.attrs["diagnostics"]["warnings"] += inherited_warnings(job, continued, store.location)
    result.attrs["diagnostics"]["warnings"] += release_warnings(store, attrs)
    return result
