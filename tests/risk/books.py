"""Jobs that the tests of risk share."""

from pathlib import Path

import numpy as np

from tests.support import make_job

DAY = Path(__file__).parents[2] / "jobs/day"
MARKET = {"spot": 100, "rate": 0.04, "dividend": 0.01}
ROUGH = {"v0": 0.03, "theta": 0.05, "mean_reversion": 0.5, "vol_of_vol": 0.3, "rho": -0.7}
ROUGH |= {"hurst": 0.1, "factors": 8}

WITH_EXACT_PRICES = [
    {"type": "call", "expiry": 0.25, "strike": [90, 100]},
    {"type": "put", "expiry": 0.5, "strike": 95, "payment_date": 0.6, "quantity": -2},
    {"type": "digital_call", "expiry": 0.5, "strike": 103, "payout": 10},
    {"type": "forward_start_call", "start": 0.25, "expiry": 0.5, "strike": 1},
    {"type": "asian_put", "expiry": 0.5, "strike": 100, "fixings": [0.25, 0.5]}
    | {"average": "geometric"},
    {"type": "vix_future", "expiry": 0.25},
    {"type": "vix_call", "expiry": 0.25, "strike": 20},
    {"type": "variance_swap", "expiry": 0.5, "strike": 0.03, "quantity": 100},
    {"type": "variance_call", "expiry": 0.5, "strike": 0.04, "quantity": 100},
    {"type": "forward", "expiry": 0.5, "strike": 99},
]

_WATCHED = {"expiry": 0.5, "strike": 100, "knock": "out"}
EXOTICS = [
    {"type": "barrier_call", "barrier": 88, "direction": "down", "monitoring": "continuous"}
    | _WATCHED,
    {"type": "barrier_put", "barrier": 108, "direction": "up", "monitoring": 4} | _WATCHED,
    {"type": "asian_call", "expiry": 0.5, "strike": 100, "fixings": 4},
    {"type": "autocallable", "expiry": 0.5, "strike": 100, "fixings": 4, "autocall_barrier": 103}
    | {"coupon": 0.02, "barrier": 80, "monitoring": "continuous", "quantity": 100},
]


def job_of(book, model=ROUGH, market=MARKET, **simulation):
    settings = {"paths": 16_384, "step": "1/96"} | simulation
    return make_job(model, book, dict(market), {"keep_paths": False}, **settings)


def scaled(model, m):
    """The model whose spot has m times the volatility."""
    variances = {name: model[name] * m**2 for name in ("v0", "theta")}
    return model | variances | {"vol_of_vol": model["vol_of_vol"] * m}


def values(result):
    return (result["position"] * result["price"]).data


def assert_within(found, expected, *errors):
    """Assert agreement within four standard errors, or rounding."""
    allowed = 4 * np.sqrt(sum(np.square(np.asarray(each)) for each in errors)) + 1e-6
    assert (abs(np.asarray(found) - expected) <= allowed).all(), (found, expected, allowed)
