"""What a run returns: paths, prices and what is known of them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from lhdist.job.spec import Job
from lhdist.job.sweep import combinations
from lhdist.schemes.base import EVENTS
from lhdist.store.chunks import LONG_NAMES, TIME_ATTRS
from lhdist.store.layout import Layout

_SHOWN = ("kind", "status", "job", "grid", "custom_payoffs", "diagnostics", "versions")


def with_paths(prices: xr.Dataset, layout: Layout, arrays: Mapping[str, np.ndarray]) -> xr.Dataset:
    """The prices and the gathered chunks, labelled as a store labels them."""
    paths, labels = {}, {"time": xr.Variable("time", np.array(layout.times), TIME_ATTRS)}
    for name, (dim, _) in layout.arrays.items():
        values = arrays[name][..., : layout.paths].T
        paths[name] = xr.Variable(("path", "time", dim), values, {"long_name": LONG_NAMES[name]})
        labels[dim] = xr.Variable(dim, layout.labels(dim))
    return xr.Dataset({**paths, **prices.data_vars}, labels, prices.attrs)


def shown(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes that a result has, of those that a store has."""
    return {key: attrs[key] for key in _SHOWN if key in attrs}


def over_sweep(job: Job, scenarios: Sequence[xr.Dataset]) -> xr.Dataset:
    """Give each variable a dimension for each key of the sweep, named as the key's last part.

    Paths come along if every scenario has as many, which `target_stderr` may prevent.
    """
    dims, shape = [key.partition(".")[2] for key in job.sweep], tuple(map(len, job.sweep.values()))
    swept = xr.Dataset(coords=scenarios[0].coords)
    for dim, (key, values) in zip(dims, job.sweep.items(), strict=True):
        swept.coords[dim] = dim, np.array(values), {"long_name": key}
    for name, first in scenarios[0].data_vars.items():
        arrays = [scenario[name].data for scenario in scenarios]
        if all(array.shape == first.shape for array in arrays):
            stacked = np.stack(arrays).reshape(shape + first.shape)
            swept[name] = (*dims, *first.dims), stacked, first.attrs
    return swept


def scenario_labels(job: Job) -> list[str]:
    """Such as "model.hurst = 0.1, model.rho = -0.7", for each scenario of the job's sweep."""
    return [
        ", ".join(f"{key} = {value:g}" for key, value in point.items())
        for point in combinations(job.sweep)
    ]


def sweep_diagnostics(job: Job, each: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """The scenarios' counts added up, and each warning with its scenario."""
    added = ("paths", "chunks", "cpu_seconds", *EVENTS)
    return (
        each[0]
        | {key: sum(one[key] for one in each) for key in added}
        | {
            "scenarios": len(each),
            "warnings": [
                f"with {label}: {warning}"
                for label, one in zip(scenario_labels(job), each, strict=True)
                for warning in one["warnings"]
            ],
        }
    )
