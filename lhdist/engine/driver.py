"""Running a job, with or without a sweep, into memory or into a store."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, nullcontext

import xarray as xr

from lhdist.engine.dispatch import Dispatcher
from lhdist.engine.job_run import SWEEP_MEMBERS, choose_run, describe_sweep, plan_runs
from lhdist.engine.planning import check_free_space
from lhdist.engine.progress import Progress as Progress
from lhdist.engine.reader import release_warnings
from lhdist.engine.results import over_sweep, result_attrs, stored_prices, sweep_diagnostics
from lhdist.engine.resume import inherited_warnings, settled
from lhdist.engine.scenario import ScenarioRun
from lhdist.engine.stages import is_simple, most_chunks, price_all, train_all
from lhdist.engine.task import Stretch
from lhdist.errors import InputError
from lhdist.instruments.custom import CustomPayoff
from lhdist.job.spec import Job
from lhdist.runtime.lifecycle import uninterrupted
from lhdist.runtime.session import Session, Where, session_on
from lhdist.store.chunks import MEMBERS
from lhdist.store.lease import Lease, exclusive
from lhdist.store.store import COMPLETE, Store

MEMORY_ADVICE = "Lower simulation.chunk_paths, or run fewer workers on each machine."


def execute(
    runs: Sequence[ScenarioRun],
    session: Session,
    progress: Progress | None = None,
    lease: Lease | None = None,
    begin: Callable[[], None] = lambda: None,
) -> int:
    """Compute the chunks of every run until it is done, and return how many were computed.

    `begin` writes to the store. It is called only once the workers have passed their checks, so
    that a broken cluster changes nothing.
    """

    def items() -> Iterator[Stretch]:
        begin()
        yield from dispatcher.stretches()

    def while_workers_start() -> None:
        if is_simple([run.job for run in runs]):
            runs[0].prepare_self_check()
        xr.DataArray(0.0)  # The first array is slow to make, because xarray imports dask.array.

    computed, missing = 0, sum(run.chunks_to_come for run in runs)
    session.tasks = max(missing, 1)
    train_all(runs, session, progress)
    dispatcher = Dispatcher(runs, lease, session)
    report = progress or (lambda done, total: None)
    report(0, missing)
    seconds = sum(run.least_seconds_to_come for run in runs)
    guards = {"check": lease.check, "watch": lease.watch} if lease else {}
    stretches = session.map(
        dispatcher.batch,
        items(),
        seconds,
        while_workers_start,
        memory_advice=MEMORY_ADVICE,
        **guards,
    )
    with closing(stretches):
        for stretch in stretches:
            dispatcher.record(stretch)
            run, before = runs[stretch.run], computed
            missing -= run.chunks_to_come
            for chunk, outcome in enumerate(stretch.chunks, stretch.first):
                if not run.done:
                    run.add(chunk, outcome)
                computed += outcome.computed
            missing += run.chunks_to_come
            if computed > before:
                report(computed, computed + missing)
            if run.done and all(each.done for each in reversed(runs)):
                break
    return computed


def run_without_store(
    runs: Sequence[ScenarioRun], where: Where, progress: Progress | None
) -> list[xr.Dataset]:
    """Return the results of runs that have no store."""
    check_free_space(runs[0].job, sum(run.bytes_to_come for run in runs), None)
    for run in runs:
        run.begin()
    with session_on(where) as session:
        execute(runs, session, progress)
        found = price_all(runs, session, progress)
    return [run.result(prices) for run, prices in zip(runs, found, strict=True)]


def run_in_memory(
    job: Job, where: Where, custom: Sequence[CustomPayoff], progress: Progress | None
) -> xr.Dataset:
    """Return a job's prices, with the paths that it keeps gathered in memory."""
    job = settled(job, custom)
    with session_on(where) as session:
        session.tasks = most_chunks(job)
        runs = plan_runs(job, None, custom, session, progress)
        results = run_without_store(runs, session, progress)
    if not job.sweep:
        return results[0]
    diagnostics = sweep_diagnostics(job, [result.attrs["diagnostics"] for result in results])
    attrs = describe_sweep(job) | {"diagnostics": diagnostics, "status": COMPLETE}
    return over_sweep(job, results).assign_attrs(result_attrs(attrs))


def run_to_store(
    job: Job,
    store: Store,
    where: Where,
    custom: Sequence[CustomPayoff] = (),
    progress: Progress | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """Compute what the store lacks, and return its prices. Errors in input precede any write."""

    def begin() -> None:
        if is_draft:
            store.check_replaceable(SWEEP_MEMBERS if job.sweep else MEMBERS)
        if job_run.is_fresh or not is_draft:
            store.discard_draft()
        job_run.begin(runs, progress)

    with session_on(where) as session:
        job_run = choose_run(job, store, custom, overwrite, session, progress)
        computed, table, is_draft = 0, None, job_run.store != store
        if job_run.is_unfinished or is_draft:
            with store.location.explained(), exclusive(store.location) as lease:
                job_run.load_progress()  # Read it again, now that nobody else can write.
                runs = [run for run in job_run.runs if not run.done]
                computed = execute(runs, session, progress, lease, begin) if runs else 0
                found = dict(zip(runs, price_all(runs, session, progress), strict=True))
                lease.check()
                # A store that was complete is unfinished while its prices are replaced.
                with uninterrupted() if is_draft or job_run.was_complete else nullcontext():
                    table = job_run.finish(found, progress)
                    if is_draft:
                        store.adopt_draft()
    with store.location.explained(InputError):
        attrs = store.attrs()
        result = stored_prices(store) if table is None else table
    result = result.assign_attrs(result_attrs(attrs))
    result.attrs["diagnostics"]["chunks_computed"] = computed
    result.attrs["diagnostics"]["warnings"] += inherited_warnings(job, job_run.job, store.location)
    result.attrs["diagnostics"]["warnings"] += release_warnings(store, attrs)
    return result
