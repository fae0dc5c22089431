"""The distribution of a quantity through time."""

import numpy as np
import xarray as xr

from lhdist.analysis.choices import Times, chosen_times
from lhdist.analysis.scan import require_times, scan
from lhdist.analysis.source import Source
from lhdist.analysis.statistics import PROBABILITIES, Quantiles
from lhdist.arrays import Floats
from lhdist.store.chunks import TIME_ATTRS

LABELS = {
    "spot": {"long_name": "spot", "units": "currency"},
    "variance": {"long_name": "variance V", "units": "1/year"},
    "integrated_variance": {"long_name": "integrated variance X", "units": "1"},
    "driver": {"long_name": "driver Z", "units": "1"},
    "vix": {"long_name": "VIX", "units": "index points"},
}

_SAMPLES = 5


def fan(source: Source, quantity: str, times: Times = None) -> xr.Dataset:
    """A quantity's quantiles from time 0, and its first few paths."""
    times, quantiles = np.append(0.0, chosen_times(source, times)), Quantiles(quantity)
    (sums,) = scan(source, times, [quantiles])
    first, _ = source.reader.read(0, {quantity}, require_times(source, times))
    result = quantile_table(quantiles, sums, times, source.layout.paths)
    result["samples"] = (("time", "path"), first[quantity][:, :_SAMPLES].copy(), LABELS[quantity])
    return source.sign(result, "fan")


def quantile_table(quantiles: Quantiles, sums: Floats, times: Floats, paths: int) -> xr.Dataset:
    values, stderr = quantiles.estimate(sums, paths)
    dims, label = ("time", "probability"), LABELS[quantiles.quantity]
    return xr.Dataset(
        {
            "quantiles": (dims, values, label | {"long_name": f"{label['long_name']} quantile"}),
            "quantiles_stderr": (dims, stderr, label | {"long_name": "quantile's standard error"}),
        },
        {
            "time": ("time", times, TIME_ATTRS),
            "probability": ("probability", PROBABILITIES, {"long_name": "probability"}),
        },
    )
