"""Numbers that were probably given in another unit."""

import pytest

from lhdist.errors import AccuracyWarning
from lhdist.job.load import load_book, load_job
from tests.job.samples import HESTON, job_with


def swap_job(kind, strike, overrides=None):
    return load_job(
        HESTON | {"instrument": {"type": kind, "expiry": 1, "strike": strike}}, overrides
    )


def test_a_bare_rate_above_a_fifth_is_warned_of_with_both_spellings(saved):
    (warning,) = job_with({"market.rate": saved("maturity,rate\n9D,0.38\n37D,0.38\n")}).warnings
    assert 'write "0.38%" or 0.0038' in warning
    assert 'write "38%"' in warning


@pytest.mark.parametrize(
    ("key", "value", "count"),
    [
        ("market.rate", 0.2, 0),
        ("market.rate", -0.21, 1),
        ("market.rate", "38%", 0),
        ("market.rate", "450%", 1),
        ("market.dividend", {"time": [1, 2], "dividend": ["38%", 0.01]}, 0),
        ("sweep.rate", [0.01, 0.3], 1),
        ("sweep.rate", [0.01, "30%"], 0),
    ],
)
def test_a_percent_sign_settles_a_large_rate(key, value, count):
    job = job_with({key: value})
    assert len(job.warnings) == len(job.scenarios()[-1].warnings) == count


@pytest.mark.parametrize("kind", ["variance_swap", "variance_put"])
def test_a_variance_strike_that_looks_like_a_vol(kind):
    (warning,) = swap_job(kind, "20%").warnings
    assert "fair variance is 0.04" in warning
    assert "write its square, 0.04" in warning
    with pytest.warns(AccuracyWarning, match="looks like a vol"):
        load_book([{"type": kind, "expiry": 1, "strike": 0.2}], swap_job(kind, 0.04))


def test_a_vol_strike_that_looks_like_a_variance():
    (warning,) = swap_job("volatility_swap", 0.04).warnings
    assert "write its square root, 0.2" in warning


@pytest.mark.parametrize(
    ("kind", "strike", "overrides"),
    [
        ("variance_swap", 0, {}),
        ("variance_call", 0.09, {}),
        ("volatility_swap", 0.15, {}),
        ("variance_swap", 0.2, {"model.v0": 0.2, "model.theta": 0.2}),
        ("variance_swap", 0.2, {"sweep.v0": [0.04, 0.3]}),
    ],
)
def test_a_strike_is_judged_against_the_model(kind, strike, overrides):
    assert swap_job(kind, strike, overrides).warnings == ()
