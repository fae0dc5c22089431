"""Where a run's paths come from: a store, or the dataset of a run."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from lhdist.analysis.task import FromSeed, FromStore, Reader
from lhdist.arrays import Floats, Ints
from lhdist.engine.driver import Progress
from lhdist.engine.plan import Plan
from lhdist.engine.planning import make_plan
from lhdist.engine.reader import StoredRun, open_result
from lhdist.engine.results import with_expiry_dates
from lhdist.errors import InputError
from lhdist.estimators.book import BookEstimator
from lhdist.instruments.custom import CustomTerms
from lhdist.instruments.paths import PricingContext
from lhdist.job.load import load_job
from lhdist.job.settings import combinations
from lhdist.job.spec import Job
from lhdist.model.grid import Grid, locate
from lhdist.runtime.connect import ClusterSpec
from lhdist.store.layout import Layout
from lhdist.store.location import Location
from lhdist.store.store import COMPLETE, Store


class NotKept(InputError):
    """The run didn't keep the times or the quantities that an analysis needs."""


@dataclass(frozen=True, eq=False)
class PathSource:
    """A run's paths, with the cluster on which to read them.

    `name` is for messages. The warnings in `diagnostics` hold for any figure from these paths.
    """

    name: str
    job: Job
    grid: Grid
    layout: Layout
    context: PricingContext
    reader: Reader
    diagnostics: dict[str, Any]
    where: ClusterSpec
    progress: Progress | None = None
    check_visible: Callable[[], None] | None = None

    @classmethod
    def stored(
        cls, run: StoredRun, where: ClusterSpec, progress: Progress | None = None
    ) -> "PathSource":
        """Return the paths of a finished run in a store."""
        plan, name = run.plan, str(run.store.location)
        diagnostics = run.attrs["diagnostics"] | {"warnings": run.attrs["path_warnings"]}
        paths = plan.grid, plan.layout, _context_of(plan), FromStore(run.chunks, _paths_only(plan))
        return cls(name, run.job, *paths, diagnostics, where, progress, run.chunks.check_visible)

    @classmethod
    def from_seed(
        cls, job: Job, plan: Plan, diagnostics: dict[str, Any], where: ClusterSpec
    ) -> "PathSource":
        """Return the paths of a run that has no store. They are simulated again from the seed."""
        paths = plan.grid, plan.layout, _context_of(plan), FromSeed(_paths_only(plan))
        return cls("the run in memory", job, *paths, diagnostics, where)

    def require_quantities(self, wanted: Collection[str], other_remedy: str = "") -> None:
        """Raise NotKept unless the run kept all these quantities."""
        kept = self.layout.quantities
        if "vix" in wanted and self.context.model.leverage:
            raise NotKept(
                f"{self.name} has a leverage function, so it keeps no VIX, which a rule for early "
                "exercise reads. Price such options with `lhdist run`."
            )
        if missing := sorted(set(wanted) - set(kept)):
            has = f"it has {', '.join(kept)}" if kept else "it keeps no paths"
            remedy = "add them to store.quantities" if kept else "set store.keep_paths = true"
            raise NotKept(
                f"{self.name} lacks {', '.join(missing)}: {has}. "
                f"Run the job into a new store and {remedy}{other_remedy}."
            )

    def positions(self, times: ArrayLike) -> Ints:
        """Return the positions of these times among the observed ones, or raise NotKept."""
        observed, times = self.grid.observed, np.asarray(times, float)
        positions = locate(observed, times)
        if (positions < 0).any():
            raise NotKept(
                f"{self.name} has no paths at time {self._list_times(times[positions < 0], 10)}. "
                f"It has {self._list_times(observed, 120)}. Use those, or run the job into a new "
                "store with the missing times in simulation.observe."
            )
        return positions

    def attach_metadata(
        self, result: xr.Dataset, kind: str, warnings: Sequence[str] = (), notes: Sequence[str] = ()
    ) -> xr.Dataset:
        """Return the result with its dates, its job, and the run's warnings followed by its own.

        A note says what was left out. Unlike a warning, it doesn't question any figure.
        """
        every = list(dict.fromkeys([*self.diagnostics["warnings"], *warnings]))
        result = with_expiry_dates(result, self.job)
        return result.drop_attrs(deep=False).assign_attrs(
            kind=kind,
            store=self.name,
            job=self.job.resolved(),
            diagnostics=self.diagnostics | {"warnings": every},
            notes=list(notes),
        )

    def _list_times(self, times: Floats, limit: int) -> str:
        """Return the times, with their dates and with enough digits to be typed back in."""
        texts = [
            f"{time:.12g}" + (f" ({day})" if day else "")
            for time, day in zip(times, dates_at(times[:limit], self.job), strict=False)
        ]
        more = f" and {times.size - limit:,} more" if times.size > limit else ""
        return ", ".join(texts) + more


def _paths_only(plan: Plan) -> Plan:
    """Return a plan that simulates the same paths, and prices nothing."""
    book = BookEstimator([], [_context_of(plan)])
    return replace(plan, book=book, variants=plan.variants[:1], sentinels=None, coarse=None)


def _context_of(plan: Plan) -> PricingContext:
    """Return the plan's context, without the price controls if the paths lack their X and Z."""
    if plan.layout.has_x_and_z:
        return plan.book.context
    return replace(plan.book.context, uses_price_controls=False)


def dates_at(times: ArrayLike, job: Job) -> list[str]:
    """Return each time's ISO date, or "" where it has none. See `with_expiry_dates`."""
    dated = with_expiry_dates(xr.Dataset(coords={"expiry": np.asarray(times, float)}), job)
    return dated["expiry_date"].data.tolist() if "expiry_date" in dated else [""] * np.size(times)


def prices_of(dataset: xr.Dataset) -> xr.Dataset:
    """Return the dataset's prices or, after a plain `xarray.open_zarr`, those of its store."""
    if "price" not in dataset and (store := _store_of(dataset)):
        stored = open_result(store)
        _require_all_paths(dataset, stored.sizes.get("path"))
        dataset = stored
    elif "paths" in dataset:
        _require_all_paths(dataset, _paths_per_scenario(dataset))
    if "price" not in dataset:
        raise InputError("this dataset has no prices. Use the full dataset that the run returned.")
    listed = len(dataset.attrs["job"]["instrument"]) + len(dataset.attrs.get("custom_payoffs", ()))
    totals = [name for name in dataset.data_vars if str(name).startswith("total")]
    prices = dataset.drop_vars(totals * (dataset.sizes.get("instrument") != listed))
    return prices.drop_vars(["paths", "factors", "time", "quantity", "factor"], errors="ignore")


def source_of(dataset: xr.Dataset, where: ClusterSpec) -> PathSource:
    """Return the paths of the dataset's run, or of the one scenario selected from its sweep."""
    attrs, number = dataset.attrs, _scenario_number(dataset)
    if store := _store_of(dataset):
        run = store if number is None else store.scenario(number)
        source = PathSource.stored(StoredRun.complete(str(run.location)), where)
    else:
        job = load_job(attrs["job"]).with_grid(attrs.get("grid")).scenarios()[number or 0]
        custom = [CustomTerms.from_json(each) for each in attrs.get("custom_payoffs", ())]
        plan = make_plan(job, custom).resized(paths=_paths_per_scenario(dataset))
        if "paths" not in dataset and job.store.keep_paths:
            raise InputError("this dataset has no paths. Run the job into a store, with out=...")
        if "time" in dataset.coords and not np.isin(dataset["time"], plan.layout.times).all():
            raise InputError("this dataset's times aren't its job's. Run the job into a store.")
        source = PathSource.from_seed(job, plan, attrs["diagnostics"], where)
    _require_all_paths(dataset, source.layout.paths)
    return source


def _store_of(dataset: xr.Dataset) -> Store | None:
    """Return the dataset's store, or None for a run in memory. Refuse a store that has changed."""
    name = dataset.attrs.get("store") or dataset.encoding.get("source")
    if name is None and "format_version" not in dataset.attrs:
        return None
    if name is None:
        raise InputError("this dataset has lost its store's name. Open it with lhdist.open(store).")
    store = Store(Location.parse(name))
    if store.attrs()["job"] != dataset.attrs["job"]:
        raise InputError(f"{name} has been run again since it was opened. Open it again.")
    return store


def _scenario_number(dataset: xr.Dataset) -> int | None:
    """Return the number of the scenario that was selected, or None if there is no sweep."""
    sweep = dataset.attrs["job"]["sweep"]
    if not sweep:
        return None
    dims = {key: key.partition(".")[2] for key in sweep}
    if any(dim not in dataset.coords or dataset[dim].size > 1 for dim in dims.values()):
        example = ", ".join(f"{dim}={sweep[key][0]}" for key, dim in dims.items())
        raise InputError(
            f"this is a sweep. Select one scenario of what lhdist.run or lhdist.open returns, "
            f"as in ds.sel({example})."
        )
    return list(combinations(sweep)).index({key: dataset[dim].item() for key, dim in dims.items()})


def _paths_per_scenario(dataset: xr.Dataset) -> int:
    diagnostics = dataset.attrs["diagnostics"]
    return diagnostics["paths"] // diagnostics.get("scenarios", 1)


def _require_all_paths(dataset: xr.Dataset, count: int | None) -> None:
    if "paths" in dataset and (dataset.sizes.get("path") != count or _is_masked(dataset)):
        raise InputError(
            "this dataset's paths have been selected or changed, and ds.lhdist works on all the "
            "paths of a run. Use it on the dataset as it was opened."
        )


def _is_masked(dataset: xr.Dataset) -> bool:
    """Return whether `Dataset.where` has been applied to the paths.

    It leaves NaN in paths that are in memory, and drops the encoding of those still in a store.
    """
    paths = dataset["paths"]
    if paths.chunks is None:
        return bool(paths.isnull().any())
    is_one_store = dataset.attrs["kind"] == "run" and dataset.attrs["status"] == COMPLETE
    return is_one_store and not paths.encoding
