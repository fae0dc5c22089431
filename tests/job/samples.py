"""A small valid job, and short ways to load variations of it."""

import pytest

from lhdist.errors import InputError
from lhdist.job.load import load_job
from tests.support import price_here

KERNEL = {"mean_reversion": 0.3, "vol_of_vol": 0.3, "rho": -0.7, "hurst": 0.1, "factors": 20}
JOB = {
    "model": {"v0": 0.02, "theta": 0.03, **KERNEL},
    "market": {"valuation_date": "2026-12-18"},
    "instrument": [{"type": "call", "expiry": 1, "strike": 100}],
}
HESTON = {
    "model": {"v0": 0.04, "theta": 0.04, "mean_reversion": 1.5, "vol_of_vol": 0.5, "rho": -0.7}
    | {"hurst": 0.5}
}
MODEL_TOML = "[model]\n" + "".join(f"{key} = {value}\n" for key, value in JOB["model"].items())
CALL_TOML = '[[instrument]]\ntype = "call"\nexpiry = 1\nstrike = 100\n'


def job_with(overrides):
    return load_job(JOB, overrides)


def curve_job(curve):
    return job_with({"model.v0": None, "model.theta": None, "model.forward_variance": curve})


def rate_job(curve):
    return job_with({"market.rate": curve})


def book_job(path):
    return job_with({"instrument": None, "book": path, "market.spot": 4000})


def prices(job):
    """The prices of a loaded job, simulated in this process."""
    return price_here(job.resolved())


def refusal(load, *arguments):
    """The message of the InputError that the call raises."""
    with pytest.raises(InputError) as caught:
        load(*arguments)
    return str(caught.value)
