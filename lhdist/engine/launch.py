"""Running a whole job, a sweep included, into memory or into a store."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from lhdist.engine.execute import Progress, execute
from lhdist.engine.identity import check_same, describe_job, inherited_warnings, settled
from lhdist.engine.prices import stored_prices
from lhdist.engine.results import over_sweep, shown, sweep_diagnostics
from lhdist.engine.run import Run
from lhdist.engine.sizing import check_room
from lhdist.errors import InputError
from lhdist.instruments.custom import CustomPayoff
from lhdist.job.spec import Job
from lhdist.runtime.connect import ClusterSpec
from lhdist.store.groups import write_group
from lhdist.store.lease import exclusive
from lhdist.store.store import COMPLETE, CREATING, INCOMPLETE, Store


def gather(runs: Sequence[Run], where: ClusterSpec, progress: Progress | None) -> list[xr.Dataset]:
    """The results of runs that have no store."""
    check_room(runs[0].job, sum(run.bytes_to_come for run in runs), None)
    execute(runs, where, progress)
    return [result for run in runs if (result := run.finish()) is not None]


def run_in_memory(
    job: Job, where: ClusterSpec, custom: Sequence[CustomPayoff], progress: Progress | None
) -> xr.Dataset:
    job = settled(job, custom)
    results = gather([Run(each, None, custom) for each in job.scenarios()], where, progress)
    if not job.sweep:
        return results[0]
    diagnostics = sweep_diagnostics(job, [result.attrs["diagnostics"] for result in results])
    attrs = _describe_sweep(job) | {"diagnostics": diagnostics, "status": COMPLETE}
    return over_sweep(job, results).assign_attrs(shown(attrs))


def run_to_store(
    job: Job,
    store: Store,
    where: ClusterSpec,
    custom: Sequence[CustomPayoff] = (),
    progress: Progress | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """Compute what the store lacks, and return its prices. Any refusal comes before any write."""
    stored = store.peek()
    is_new = overwrite or stored is None or stored["status"] == CREATING
    continued = settled(job, custom, None if is_new else stored)
    launch = _Launch(continued, store, custom, overwrite)
    computed = 0
    if launch.survey():
        with store.location.explained(), exclusive(store.location) as lease:
            launch.survey()  # again, now that nobody else can write
            if runs := [run for run in launch.runs if not run.done]:
                computed = execute(runs, where, progress, lease, launch.begin)
                lease.check()
            for run in runs:
                run.finish()
            launch.finish()
    with store.location.explained(InputError):
        result = stored_prices(store).assign_attrs(shown(store.attrs()))
    result.attrs["diagnostics"]["chunks_computed"] = computed
    result.attrs["diagnostics"]["warnings"] += inherited_warnings(job, continued, store.location)
    return result


def _describe_sweep(job: Job) -> dict[str, Any]:
    return describe_job(job, "sweep") | {"grid": job.fixed_grid}


class _Launch:
    """A job's runs. Each scenario of a sweep is a whole store inside the sweep's."""

    def __init__(self, job: Job, store: Store, custom: Sequence[CustomPayoff], overwrite: bool):
        self._job, self._store, self._overwrite = job, store, overwrite
        self._attrs = _describe_sweep(job)
        self.runs = [
            Run(each, store.scenario(number) if job.sweep else store, custom)
            for number, each in enumerate(job.scenarios())
        ]

    def survey(self) -> bool:
        """Whether there is anything to do."""
        location = self._store.location
        stored = self._store.peek()
        self._fresh = self._overwrite or stored is None or stored["status"] == CREATING
        if stored and not self._fresh and self._job.sweep:
            check_same(location, stored, self._attrs)
        with location.explained(InputError):
            for run in self.runs:
                run.survey(self._fresh)
            freed = location.size() if stored and self._fresh and location.is_local else 0
            check_room(self._job, sum(run.bytes_to_come for run in self.runs) - freed, location)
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
