"""Reading a store back as a result, whether or not its run has finished."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from lhdist.arrays import Bools
from lhdist.engine.accumulator import Accumulator
from lhdist.engine.diagnostics import diagnose, path_warnings
from lhdist.engine.old_records import RELEASES_WITHOUT_VERSION, corrected_results
from lhdist.engine.plan import Plan
from lhdist.engine.planning import make_plan
from lhdist.engine.results import (
    over_sweep,
    price_table,
    result_attrs,
    stored_prices,
    sweep_diagnostics,
    with_expiry_dates,
)
from lhdist.engine.resume import check_recipe, with_stored_choices
from lhdist.engine.training import stored_rules, with_rules
from lhdist.errors import InputError
from lhdist.instruments.custom import CustomTerms
from lhdist.job.load import load_job
from lhdist.job.spec import Job
from lhdist.store.chunks import Chunks
from lhdist.store.layout import Layout
from lhdist.store.location import Location, StorePath
from lhdist.store.records import StoreId
from lhdist.store.stacked import stacked
from lhdist.store.store import COMPLETE, INCOMPLETE, DamagedResults, Store


@dataclass(frozen=True)
class StoredRun:
    """One run's store, finished or not."""

    store: Store
    attrs: dict[str, Any]

    @classmethod
    def complete(cls, path: StorePath) -> "StoredRun":
        """Return the finished run at `path`, or raise InputError to say what is there instead."""
        store = Store(Location.parse(path))
        attrs = store.attrs()
        if attrs["kind"] == "sweep":
            raise InputError(
                f"{store.location} holds a sweep. Name one of its scenarios, such as "
                f"{store.scenario(0).location}."
            )
        if attrs["kind"] != "run":
            raise InputError(
                f"{store.location} holds a {attrs['kind']} result. Name a run's store."
            )
        run = cls(store, attrs)
        run.require_complete()
        return run

    @cached_property
    def job(self) -> Job:
        return stored_job(self.store, self.attrs)

    @cached_property
    def chunks(self) -> Chunks:
        layout = Layout.from_json(self.attrs["layout"])
        return Chunks(self.store.location, layout, StoreId.of(self.attrs))

    @cached_property
    def finished(self) -> Bools:
        return self.chunks.finished()

    @property
    def is_complete(self) -> bool:
        return self.attrs["status"] == COMPLETE and bool(self.finished.all())

    @cached_property
    def plan(self) -> Plan:
        """The plan that made the store. Users' payoff functions aren't stored, nor needed."""
        custom = [CustomTerms.from_json(entry) for entry in self.attrs["custom_payoffs"]]
        plan = with_rules(make_plan(self.job, custom), stored_rules(self.attrs))
        return replace(plan, layout=self.chunks.layout)

    def require_complete(self) -> None:
        if not self.is_complete:
            raise unfinished(self.store, int(self.finished.sum()), self.finished.size)

    def running_totals(self) -> Iterator[Accumulator]:
        """Yield one accumulator again and again, after adding each finished chunk to it."""
        check_recipe(self.store.location, self.attrs)
        totals = Accumulator(self.plan)
        for chunk in np.flatnonzero(self.finished).tolist():
            record = self.chunks.record(chunk)
            if record is None:
                raise self.chunks.damaged(chunk)
            totals.add(chunk, record)
            yield totals

    def open(self) -> xr.Dataset:
        """Return the run's result or, if it is unfinished, that of its finished chunks."""
        paths = self.store.read_results(lazy=True)
        if self.is_complete:
            return _combine(paths, stored_prices(self.store), self.attrs)
        if not self.finished.any():
            raise unfinished(self.store, 0, self.finished.size)
        *_, totals = self.running_totals()
        estimates = totals.estimates()
        prices = with_expiry_dates(price_table(self.plan.book, estimates), self.job)
        diagnostics = diagnose(self.job, totals, prices, path_warnings(self.job, totals))
        diagnostics["warnings"].insert(
            0, f"the run is unfinished: this is {totals.paths:,} of its paths."
        )
        if not estimates.keys() >= self.plan.book.greeks.keys():
            diagnostics["warnings"].append(
                "the Greeks are left out, because an older release of lhdist began this run. Run "
                "the job again to compute them."
            )
        if "path" in paths.dims:
            edges = np.flatnonzero(np.diff(self.finished, prepend=False, append=False))
            spans = edges.reshape(-1, 2) * self.chunks.layout.chunk_paths
            paths = xr.concat([paths.isel(path=slice(*span)) for span in spans.tolist()], "path")
        return _combine(
            paths, prices, self.attrs | {"diagnostics": diagnostics, "status": "partial"}
        )


def _combine(paths: xr.Dataset, prices: xr.Dataset, attrs: dict[str, Any]) -> xr.Dataset:
    dataset = paths.assign_coords(prices.coords).assign(prices.data_vars)
    dataset.attrs = result_attrs(attrs)
    return dataset


def stored_job(store: Store, attrs: dict[str, Any]) -> Job:
    """Return the job that a store records, on the store's grid."""
    job = with_stored_choices(load_job(attrs["job"]), attrs)
    return replace(job, name=f"the job of {store.location}")


def stored_runs(store: Store, attrs: dict[str, Any]) -> list[StoredRun]:
    """Return the store's own run, or those of its sweep's scenarios."""
    if attrs["kind"] != "sweep":
        return [StoredRun(store, attrs)] if attrs["kind"] == "run" else []
    count = math.prod(map(len, attrs["job"]["sweep"].values()))
    stores = [store.scenario(number) for number in range(count)]
    return [StoredRun(each, each.attrs()) for each in stores]


def open_result(store: Store, partial: bool = False) -> xr.Dataset:
    """Return the result in a store of any kind. An unfinished one opens only with `partial`."""
    with store.location.explained(InputError):
        attrs = store.attrs()
        runs = stored_runs(store, attrs)
        if attrs["kind"] == "scenarios":
            return _stored_scenarios(store, attrs)
        if not runs:
            return store.read_results()
        if not partial and not all(run.is_complete for run in runs):
            finished = np.concatenate([run.finished for run in runs])
            raise unfinished(store, int(finished.sum()), finished.size)
        results = [run.open() for run in runs]
    if attrs["kind"] == "run":
        result = results[0]
    else:
        job = stored_job(store, attrs)
        diagnostics = sweep_diagnostics(job, [each.attrs["diagnostics"] for each in results])
        status = COMPLETE if all(run.is_complete for run in runs) else "partial"
        attrs |= {"diagnostics": diagnostics, "status": status}
        result = over_sweep(job, results).assign_attrs(result_attrs(attrs))
    result.attrs["diagnostics"]["warnings"] += release_warnings(store, attrs)
    return result.assign_attrs(store=str(store.location))


def _stored_scenarios(store: Store, attrs: dict[str, Any]) -> xr.Dataset:
    remedy = "Run the same `lhdist scenarios` command again"
    if attrs["status"] != COMPLETE:
        raise InputError(f"{store.location} is unfinished. {remedy} to resume it.")
    try:
        result = store.read_table("results")
    except DamagedResults:
        raise InputError(f"the results in {store.location} are damaged. {remedy}.") from None
    return result.assign_attrs(result_attrs(attrs), store=str(store.location))


def release_warnings(store: Store, attrs: dict[str, Any]) -> list[str]:
    """Return a warning if the release that wrote a store got some of its results wrong."""
    release = attrs["versions"]["lhdist"]
    if release not in RELEASES_WITHOUT_VERSION:
        return []
    job = stored_job(store, attrs)
    corrected = corrected_results(job.instruments, bool(job.simulation.greeks))
    warning = (
        f"{store.location} holds the {' and '.join(corrected)} of lhdist {release}, which later "
        "releases correct. To compute them again, ask for more paths or pass --overwrite."
    )
    return [warning] if corrected else []


def with_stored_paths(prices: xr.Dataset, store: Store) -> xr.Dataset:
    """Add a finished store's paths, lazily, to the prices that a run has just returned."""
    is_sweep = prices.attrs["kind"] == "sweep"
    paths = _swept_paths(store, prices) if is_sweep else store.read_results(lazy=True)
    return _combine(paths, prices, prices.attrs).assign_attrs(store=str(store.location))


def _swept_paths(store: Store, prices: xr.Dataset) -> xr.Dataset:
    """Return the paths as `over_sweep` would stack them, but open only the first scenario."""
    first = store.scenario(0).read_results(lazy=True)
    dims = [key.partition(".")[2] for key in prices.attrs["job"]["sweep"]]
    paths, sizes = xr.Dataset(coords=first.coords), [prices.sizes[dim] for dim in dims]
    with store.location.explained(InputError):
        for name, each in first.items():
            values = stacked(store.location / "scenarios", str(name), sizes, each.data)
            if values is not None:
                paths[name] = (*dims, *each.dims), values, each.attrs
    return paths


def unfinished(store: Store, done: int, total: int) -> InputError:
    """Return the error for a store that has only `done` of its chunks."""
    part = " Or open the finished part with lhdist.open(store, partial=True)." if done else ""
    return InputError(
        f"{store.location} is unfinished: {done:,} of its {total:,} chunks are there. Run the same "
        f"job again to resume it, or `lhdist verify {store.location.quoted} --repair`.{part}"
    )


def summarise(store: Store) -> xr.Dataset:
    """Return the prices so far, with the job, the progress and the sizes as attributes."""
    attrs = store.attrs()
    with store.location.explained(InputError):
        runs = stored_runs(store, attrs)
        progress = {
            "chunks_finished": sum(int(run.finished.sum()) for run in runs),
            "chunks": sum(run.finished.size for run in runs),
            "paths": sum(run.chunks.layout.paths for run in runs),
            "bytes": store.location.size(),
        }
    summary = xr.Dataset(attrs={key: attrs[key] for key in ("kind", "job", "versions")})
    is_unfinished = attrs["kind"] == "scenarios" and attrs["status"] != COMPLETE
    if all(run.finished.any() for run in runs) and not is_unfinished:
        summary = open_result(store, partial=True)
    if runs:
        summary = summary.drop_dims("path", errors="ignore")
        summary.attrs["layout"] = runs[0].attrs["layout"]
    status = COMPLETE if all(run.is_complete for run in runs) and not is_unfinished else INCOMPLETE
    return summary.assign_attrs(store=str(store.location), status=status, progress=progress)
