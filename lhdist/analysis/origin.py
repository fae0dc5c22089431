"""From a dataset in a user's hands back to the run that made it."""

import numpy as np
import xarray as xr

from lhdist.analysis.source import Source
from lhdist.engine.planning import make_plan
from lhdist.engine.stored import StoredRun, open_result
from lhdist.errors import InputError
from lhdist.instruments.custom import CustomTerms
from lhdist.job.load import load_job
from lhdist.job.sweep import combinations
from lhdist.runtime.connect import ClusterSpec
from lhdist.store.location import Location
from lhdist.store.store import COMPLETE, Store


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


def source_of(dataset: xr.Dataset, where: ClusterSpec) -> Source:
    """The paths of the dataset's run, or of the one scenario selected from its sweep."""
    attrs, number = dataset.attrs, _scenario_number(dataset)
    if store := store_of(dataset):
        run = store if number is None else store.scenario(number)
        source = Source.stored(StoredRun.whole(str(run.location)), where)
    else:
        job = load_job(attrs["job"]).with_grid(attrs.get("grid")).scenarios()[number or 0]
        custom = [CustomTerms.from_json(each) for each in attrs.get("custom_payoffs", ())]
        plan = make_plan(job, custom).resized(paths=_paths_of_a_scenario(dataset))
        if "paths" not in dataset and job.store.keep_paths:
            raise InputError("this dataset has no paths. Run the job into a store, with out=...")
        if "time" in dataset.coords and not np.isin(dataset["time"], plan.layout.times).all():
            raise InputError("this dataset's times aren't its job's. Run the job into a store.")
        source = Source.redrawn(job, plan, attrs["diagnostics"], where)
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
