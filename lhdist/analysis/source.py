"""A run's paths, wherever they are, and the cluster on which to read them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from lhdist.analysis.task import FromSeed, FromStore, Reader
from lhdist.engine.driver import Progress
from lhdist.engine.planning import make_plan
from lhdist.engine.reader import StoredRun, open_result
from lhdist.engine.results import with_expiry_dates
from lhdist.engine.task import Plan
from lhdist.errors import InputError
from lhdist.estimators.book import BookEstimator
from lhdist.instruments.custom import CustomTerms
from lhdist.instruments.paths import PricingContext
from lhdist.job.load import load_job
from lhdist.job.settings import combinations
from lhdist.job.spec import Job
from lhdist.model.grid import Grid
from lhdist.runtime.connect import ClusterSpec
from lhdist.store.layout import Layout
from lhdist.store.location import Location
from lhdist.store.store import COMPLETE, Store


@dataclass(frozen=True, eq=False)
class PathSource:
    """The warnings among the `diagnostics` are those that hold for any figure from these paths."""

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
        plan, name = run.plan, str(run.store.location)
        diagnostics = run.attrs["diagnostics"] | {"warnings": run.attrs["path_warnings"]}
        paths = plan.grid, plan.layout, plan.book.context, FromStore(run.chunks)
        return cls(name, run.job, *paths, diagnostics, where, progress, run.chunks.check_visible)

    @classmethod
    def redrawn(
        cls, job: Job, plan: Plan, diagnostics: dict[str, Any], where: ClusterSpec
    ) -> "PathSource":
        """The paths of a run that has no store."""
        setting = plan.book.context
        reader = FromSeed(
            replace(plan, book=BookEstimator([], [setting]), variants=plan.variants[:1])
        )
        paths = plan.grid, plan.layout, setting, reader
        return cls("the run in memory", job, *paths, diagnostics, where)

    def attach_metadata(
        self, result: xr.Dataset, kind: str, warnings: Sequence[str] = (), notes: Sequence[str] = ()
    ) -> xr.Dataset:
        """The result, saying where it is from. Notes tell what was left out, and cast no doubt."""
        every = list(dict.fromkeys([*self.diagnostics["warnings"], *warnings]))
        result = with_expiry_dates(result, self.job)
        return result.drop_attrs(deep=False).assign_attrs(
            kind=kind,
            store=self.name,
            job=self.job.resolved(),
            diagnostics=self.diagnostics | {"warnings": every},
            notes=list(notes),
        )


def store_of(dataset: xr.Dataset) -> Store | None:
    """None for a run in memory. A store that has changed since it was opened is refused."""
    name = dataset.attrs.get("store") or dataset.encoding.get("source")
    if name is None and "format_version" not in dataset.attrs:
        return None
    if name is None:
        raise InputError("this dataset has lost its store's name. Open it with lhdist.open(store).")
    store = Store(Location.parse(name))
    if store.attrs()["job"] != dataset.attrs["job"]:
        raise InputError(f"{name} has been run again since it was opened. Open it again.")
    return store


def prices_of(dataset: xr.Dataset) -> xr.Dataset:
    """The dataset's own prices or, after a plain `xarray.open_zarr`, those of its store."""
    if "price" not in dataset and (store := store_of(dataset)):
        whole = open_result(store)
        _require_all_paths(dataset, whole.sizes.get("path"))
        dataset = whole
    elif "paths" in dataset:
        _require_all_paths(dataset, _paths_of_a_scenario(dataset))
    if "price" not in dataset:
        raise InputError("this dataset has no prices. Use the whole of what the run returned.")
    listed = len(dataset.attrs["job"]["instrument"]) + len(dataset.attrs.get("custom_payoffs", ()))
    totals = [name for name in dataset.data_vars if str(name).startswith("total")]
    prices = dataset.drop_vars(totals * (dataset.sizes.get("instrument") != listed))
    return prices.drop_vars(["paths", "factors", "time", "quantity", "factor"], errors="ignore")


def source_of(dataset: xr.Dataset, where: ClusterSpec) -> PathSource:
    """The paths of the dataset's run, or of the one scenario selected from its sweep."""
    attrs, number = dataset.attrs, _scenario_number(dataset)
    if store := store_of(dataset):
        run = store if number is None else store.scenario(number)
        source = PathSource.stored(StoredRun.complete(str(run.location)), where)
    else:
        job = load_job(attrs["job"]).with_grid(attrs.get("grid")).scenarios()[number or 0]
        custom = [CustomTerms.from_json(each) for each in attrs.get("custom_payoffs", ())]
        plan = make_plan(job, custom).resized(paths=_paths_of_a_scenario(dataset))
        if "paths" not in dataset and job.store.keep_paths:
            raise InputError("this dataset has no paths. Run the job into a store, with out=...")
        if "time" in dataset.coords and not np.isin(dataset["time"], plan.layout.times).all():
            raise InputError("this dataset's times aren't its job's. Run the job into a store.")
        source = PathSource.redrawn(job, plan, attrs["diagnostics"], where)
    _require_all_paths(dataset, source.layout.paths)
    return source


def _scenario_number(dataset: xr.Dataset) -> int | None:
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


def _paths_of_a_scenario(dataset: xr.Dataset) -> int:
    diagnostics = dataset.attrs["diagnostics"]
    return diagnostics["paths"] // diagnostics.get("scenarios", 1)


def _require_all_paths(dataset: xr.Dataset, count: int | None) -> None:
    if "paths" in dataset and (dataset.sizes.get("path") != count or _is_masked(dataset)):
        raise InputError(
            "this dataset's paths have been selected or changed, and ds.lhdist speaks for all the "
            "paths of a run. Use it on the dataset as it was opened."
        )


def _is_masked(dataset: xr.Dataset) -> bool:
    """`where` leaves NaN in memory, and drops the encoding of what is still in a store."""
    paths = dataset["paths"]
    if paths.chunks is None:
        return bool(paths.isnull().any())
    is_one_store = dataset.attrs["kind"] == "run" and dataset.attrs["status"] == COMPLETE
    return is_one_store and not paths.encoding
