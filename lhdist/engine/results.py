"""The dataset that a run returns: paths, prices and what is known of them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from lhdist.job.spec import Job
from lhdist.job.sweep import combinations
from lhdist.schemes.base import EVENTS
from lhdist.store.chunks import LONG_NAMES, TIME_ATTRS
from lhdist.store.layout import Layout

_SHOWN = ("kind", "status", "job", "custom_payoffs", "diagnostics", "versions")


def paths_dataset(layout: Layout, arrays: Mapping[str, np.ndarray]) -> xr.Dataset:
    """Gathered chunks, labelled as a store labels them."""
    dataset = xr.Dataset(coords={"time": ("time", np.array(layout.times), TIME_ATTRS)})
    for name, (dim, _) in layout.arrays.items():
        values = arrays[name][..., : layout.paths].T
        dataset[name] = (("path", "time", dim), values, {"long_name": LONG_NAMES[name]})
        dataset.coords[dim] = layout.labels(dim)
    return dataset


def combine(paths: xr.Dataset, prices: xr.Dataset, attrs: Mapping[str, Any]) -> xr.Dataset:
    dataset = paths.assign(prices.data_vars).assign_coords(prices.coords)
    dataset.attrs = {key: attrs[key] for key in _SHOWN if key in attrs}
    return dataset


def over_sweep(job: Job, scenarios: Sequence[xr.Dataset]) -> xr.Dataset:
    """Give each variable a dimension for each key of the sweep, named as the key's last part.

    Paths come along if every scenario has as many, which `target_stderr` may prevent.
    """
    if len({scenario.sizes.get("path") for scenario in scenarios}) > 1:
        scenarios = [scenario.drop_dims("path") for scenario in scenarios]
    first, dims = scenarios[0], [key.partition(".")[2] for key in job.sweep]
    shape = tuple(map(len, job.sweep.values()))
    swept = xr.Dataset(coords=first.coords)
    for dim, (key, values) in zip(dims, job.sweep.items(), strict=True):
        swept.coords[dim] = (dim, list(values), {"long_name": key})
    for name, variable in first.data_vars.items():
        stacked = np.stack([scenario[name].data for scenario in scenarios])
        swept[name] = (
            (*dims, *variable.dims),
            stacked.reshape(shape + variable.shape),
            variable.attrs,
        )
    return swept


def sweep_diagnostics(job: Job, each: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """The scenarios' counts added up, and each warning with its scenario."""
    labels = [
        ", ".join(f"{key} = {value:g}" for key, value in point.items())
        for point in combinations(job.sweep)
    ]
    added = ("paths", "chunks", "cpu_seconds", *EVENTS)
    return (
        each[0]
        | {key: sum(one[key] for one in each) for key in added}
        | {
            "scenarios": len(each),
            "warnings": [
                f"with {label}: {warning}"
                for label, one in zip(labels, each, strict=True)
                for warning in one["warnings"]
            ],
        }
    )
