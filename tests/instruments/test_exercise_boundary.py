"""American options at the edges: on the exercise boundary, and where hardly a path exercises."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lhdist
from lhdist.engine.diagnostics import flag_warnings
from lhdist.engine.exercise_bounds import exercise_bounds
from lhdist.engine.planning import make_plan
from lhdist.job.load import load_job
from lhdist.schemes.simulator import BLOCK
from lhdist.variance_reduction.exercise_today import ExerciseToday
from tests.instruments.exercise_ladders import (
    FLAT,
    ladder_job,
    misses,
    quantlib_greeks,
    quantlib_prices,
)
from tests.instruments.finite_differences import case_job
from tests.instruments.test_early_exercise import QUANTLIB
from tests.support import make_job, price_here

# QuantLib's finite differences, as `quantlib_greeks` gives them.
HESTON_GREEKS = {
    "Heston put": {"rate_rho": [-14.35, -10.49, -7.72, -4.49, -0.22, 0.0]},
    "Heston call": {
        "dividend_rho": [-8.41, -4.37, -2.94, -1.34, 0.1, 0.0],
        "vega": [11.23, 4.56, 2.89, 1.28, -0.04, 0.0],
    },
}


@pytest.mark.parametrize(
    ("name", "greeks"),
    [("flat put", ["rate_rho"]), ("flat call", ["vega"])]
    + [(name, list(values)) for name, values in HESTON_GREEKS.items()],
)
def test_greeks_through_the_boundary_match_quantlib_or_are_flagged(name, greeks):
    """`python -m tests.benchmarks boundary` has every Greek of every ladder, on more paths."""
    found = price_here(ladder_job(name, paths=2 * BLOCK, greeks=greeks))
    wanted = HESTON_GREEKS.get(name) or quantlib_greeks(name)
    assert not misses(found, {greek: wanted[greek] for greek in greeks})
    for greek in greeks:
        assert found[f"{greek}_flag"].data[[0, 1, -1]].tolist() == [""] * 3
        assert (found[f"{greek}_stderr"] < 0.04 * abs(wanted[greek][0])).all()
        assert found[greek][-1] == found[f"{greek}_stderr"][-1] == 0
    assert any("flagged 'biased'" in warning for warning in flag_warnings(found))
    if name not in HESTON_GREEKS:
        assert (abs(found["price"] - quantlib_prices(name)) < 4 * found["stderr"] + 1e-3).all()


def test_a_call_that_is_exercised_within_its_first_period_is_worth_more_than_today():
    """QuantLib's QdFp engine gives 12.102. On its dates alone, it would be exercised for 12."""
    model = FLAT | {"v0": 0.16, "theta": 0.16, "hurst": 0.5}
    book = [{"type": "call", "expiry": 0.5, "strike": 88, "exercise": "american"}]
    found = price_here(make_job(model, book, {"rate": 0.04, "dividend": 0.5}, paths=4 * BLOCK))
    assert abs(found["price"] - 12.102) < 3 * found["stderr"] < 0.04
    assert found["total"] == pytest.approx(found["price"].item())
    assert found["total_stderr"] == pytest.approx(found["stderr"].item())


def test_calls_that_few_paths_exercise_have_the_europeans_deltas():
    """Where no path exercises, one of the controls is only rounding noise."""
    model = FLAT | {"mean_reversion": 1.5, "vol_of_vol": 0.5, "rho": -0.7, "hurst": 0.5}
    market = {"rate": 0.04, "dividend": {"time": [10 / 365], "amount": [0.8]}}
    calls = {"type": "call", "expiry": 63 / 365, "strike": [105, 106, 107, 108]}
    book = [calls | {"exercise": "american"}]
    found = price_here(make_job(model, book, market, paths=100_000, greeks=["delta"], step="auto"))
    np.testing.assert_allclose(found["delta"], [0.304, 0.249, 0.198, 0.153], atol=0.002)
    assert (found["delta_stderr"] < 0.001).all()


@pytest.mark.parametrize("dividend", [0.0, -0.03])
def test_a_delta_is_within_one_unless_the_yield_is_negative(dividend):
    """So few paths leave the estimates of deep options on both sides of their bound."""
    terms = {"expiry": 0.25, "exercise": "american"}
    book = [terms | {"type": "call", "strike": [30, 50, 60]}]
    book += [terms | {"type": "put", "strike": [104, 106, 108, 150]}]
    options = {"paths": 500, "greeks": ["delta"], "variance_reduction": False}
    found = price_here(make_job("rough", book, {"rate": 0.05, "dividend": dividend}, **options))
    largest = abs(found["delta"]).max()
    assert largest <= np.exp(-dividend / 4) + 1e-12
    assert (largest > 1 + 1e-12) == (dividend < 0)


@given(st.floats(-2, 8), st.floats(0.01, 1), st.floats(-1, 1), st.floats(-1, 1))
def test_todays_choice_is_worth_either_alternative_and_has_its_own_slope(excess, carry, a, b):
    def value(move):
        return ExerciseToday(10 + a * move, carry * (1 + b * move)).value(held + move)

    held, today = 10 + excess * carry, ExerciseToday(10.0, carry)
    assert max(held, 10) - 0.01 * carry <= value(0) <= max(held, 10) + 0.3 * carry
    change, h = today.change(held, 1.0, ExerciseToday(a, b * carry)), 0.001 * carry
    assert change == pytest.approx((value(h) - value(-h)) / (2 * h), abs=0.03)


@pytest.mark.parametrize(
    "case",
    [
        ("put, 1 month", "american"),
        ("put, 1 year, no Feller", "bermudan"),
        ("call, 2 years", "bermudan"),
    ],
)
def test_the_upper_bound_lies_above_quantlibs_price_by_less_than_the_premium_and_a_carry(case):
    plan, true = make_plan(load_job(case_job(*case))), np.array(QUANTLIB[case])
    european = np.array(list(plan.book.context.european_prices.values()))
    upper = european + exercise_bounds(plan, european)[0]
    assert (true < upper).all()
    assert (upper - true < true - european + 0.025).all()


def test_a_tolerance_is_met_only_where_the_bound_on_early_exercise_is_within_it(client):
    name = "put, 1 year, no Feller"
    job = case_job(name, "bermudan") | {"store": {"keep_paths": False}}
    job["instrument"] += [{"type": "call", "expiry": 0.25, "strike": 100, "exercise": "american"}]
    with pytest.warns(lhdist.AccuracyWarning, match="2 of 4 prices .* early exercise is proven"):
        found = lhdist.run(job, tolerance=0.04, client=client)
    assert found["tolerance_status"].data.tolist() == ["met", "uncovered", "uncovered", "met"]
    assert ((found["error_bound"] <= 0.04) == (found["tolerance_status"] == "met")).all()
    error = abs(found["price"][:3] - QUANTLIB[name, "bermudan"])
    assert (error < np.minimum(found["error_bound"][:3], 0.01)).all()
