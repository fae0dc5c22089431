"""Jobs and helpers that the tests of analyses and reports share."""

import shutil

import numpy as np

import lhdist
from tests.support import make_job

MARKET = {"rate": 0.03, "dividend": 0.01}
BOOK = [
    {"type": "put", "expiry": 0.5, "strike": [90, 100]},
    {"type": "vix_future", "expiry": 0.5},
    {"type": "vix_put", "expiry": 0.5, "strike": 8},
    {"type": "vix_call", "expiry": 0.5, "strike": 20},
]


def rough_job(instruments=BOOK, **changes):
    """So coarse that the floors fire, and with a short last block."""
    settings = {"paths": 10_000, "step": "1/4", "observe": "3M", "store": {"factors": True}}
    return make_job("rough", instruments, MARKET, **settings | changes)


def quantity(store, name, time):
    return lhdist.open(store)["paths"].sel(quantity=name, time=time).compute(scheduler="sync").data


def copy_of(store, folder):
    return shutil.copytree(store, folder / "copy.zarr")


def scatter_of(statistic, sample, batches=200):
    """A statistic's standard error from its spread over batches. It is good to 5%."""
    values = [statistic(batch) for batch in np.array_split(sample, batches)]
    return np.std(values, axis=0, ddof=1) / np.sqrt(batches)
