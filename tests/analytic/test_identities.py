"""What must hold between prices, in models that no other pricer covers."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from lhdist.analytic import moments
from lhdist.model.variance import QuotedVariance
from tests.analytic.pricing import DAY, WINDOW, flat_market, out_of_the_money, rows, solve
from tests.reference import EXACT, build_model

ROUGH = EXACT["rough"]["model"]
CURVE = QuotedVariance.from_swap_vols([0.02, 0.1, 0.3, 0.5, 2.0], [0.13, 0.18, 0.17, 0.18, 0.2])
HARD = {
    "market curve": {"forward_variance": CURVE},
    "wide kernel": {"factors": 100, "hurst": 0.01},
    "no variance at first": {"v0": 0.0, "factors": 5},
    "no reversion, rho -1": {"mean_reversion": 0.0, "rho": -1.0, "factors": 5},
    "rho 1": {"rho": 1.0, "vol_of_vol": 0.15, "factors": 5},
    "far from Feller": {"hurst": 0.5, "vol_of_vol": 1.5, "rho": 0.5},
}


def both_ways(centre, below, above):
    """Gauss nodes and weights on [centre - below, centre + above], denser towards the centre."""
    nodes, weights = np.polynomial.legendre.leggauss(300)
    x, reach = (nodes + 1) / 2, np.array([[-below], [above]])
    return (centre + reach * x**3).ravel(), (abs(reach) * 1.5 * x**2 * weights).ravel()


@pytest.mark.parametrize("change", HARD.values(), ids=HARD)
def test_a_strip_of_options_replicates_the_variance_swap(change):
    model, expiry = build_model(**ROUGH | change), 0.7
    logs, weights = both_ways(0.0, 12.0, 25.0)
    *options, swap = solve(
        model, out_of_the_money(expiry, np.exp(logs)) + rows("variance_swap", expiry)
    ).prices
    assert 2 * weights @ (options / np.exp(logs)) / expiry == pytest.approx(swap, rel=1e-6)


@pytest.mark.parametrize("change", [{}, HARD["market curve"]], ids=["rough", "market curve"])
def test_vix_calls_replicate_the_moments_of_the_squared_vix(change):
    model = build_model(**ROUGH | change)
    nodes, weights = np.polynomial.legendre.leggauss(400)
    strikes, weights = 3.0 * (nodes + 1) / 2, 3.0 * weights / 2
    calls = solve(model, rows("vix_call", 0.4, 100 * strikes)).prices / 100
    mean = model.mean_vix_squared(0.4, WINDOW)
    assert 2 * weights @ calls == pytest.approx(mean, rel=1e-6)
    variance = 12 * weights @ (strikes**2 * calls) - mean**2
    assert variance == pytest.approx(moments.vix_squared_variance(model, 0.4, WINDOW), rel=1e-6)


def test_variance_options_replicate_the_variance_of_variance_and_the_volatility_swap():
    model, expiry = build_model(**EXACT["set2"]["model"]), 2.0
    mean = moments.integrated_variance_mean(model, expiry) / expiry
    strikes, weights = both_ways(mean, mean, 2.0)
    book = out_of_the_money(expiry, strikes, mean, "variance_") + rows("volatility_swap", expiry)
    *options, swap = solve(model, book).prices
    variance = moments.integrated_variance_variance(model, expiry) / expiry**2
    assert 2 * weights @ options == pytest.approx(variance, rel=1e-8)
    assert np.sqrt(mean) - weights @ (options / strikes**1.5) / 4 == pytest.approx(swap, rel=1e-8)


def test_a_digital_is_the_slope_of_a_vanilla():
    model, market, bump = build_model(**ROUGH), flat_market(100.0, 0.04, 0.01), 1e-3
    strikes = np.array([60.0, 100.0, 130.0])
    book = rows("put", 0.5, [*(strikes - bump), *(strikes + bump)])
    book += rows("digital_put", 0.5, strikes) + rows("digital_call", 0.5, strikes)
    down, up, below, above = solve(model, book, market).prices.reshape(4, -1)
    assert_allclose(below, (up - down) / (2 * bump), rtol=1e-6)
    assert_allclose(below + above, market.discount(0.5), rtol=1e-12)


def test_prices_are_smooth_enough_for_second_differences():
    """With 1% bumps a smooth price has fourth differences of about 0.01⁴ of itself."""
    table, book = EXACT["set2"]["model"], out_of_the_money(0.5, [0.6, 1.0, 1.5])
    bumped = table["vol_of_vol"] * (1 + 0.01 * np.arange(-2, 3))
    prices = [solve(build_model(**table | {"vol_of_vol": nu}), book).prices for nu in bumped]
    assert (abs(np.diff(prices, 4, axis=0)) < 10 * 0.01**4 * prices[2]).all()


@settings(max_examples=10)
@given(
    table=st.fixed_dictionaries(
        {
            "v0": st.floats(0.001, 0.5),
            "theta": st.floats(0.001, 0.5),
            "mean_reversion": st.floats(0, 10),
            "vol_of_vol": st.floats(0, 2),
            "rho": st.floats(-1, 1),
            "hurst": st.floats(0.01, 0.49),
            "factors": st.integers(1, 8),
        }
    ),
    expiry=st.floats(DAY, 30),
)
def test_a_smile_allows_no_arbitrage(table, expiry):
    market, strikes = flat_market(1.0, 0.03, 0.01), np.linspace(0.1, 2.5, 13)
    book = rows("call", expiry, strikes) + rows("put", expiry, strikes)
    calls, puts = solve(build_model(**table), book, market).prices.reshape(2, -1)
    discount, forward, tolerance = market.discount(expiry), market.forward(expiry), 1e-9
    assert_allclose(calls - puts, discount * (forward - strikes), rtol=0, atol=tolerance)
    assert min(calls.min(), puts.min()) >= 0
    assert calls.max() <= discount * forward + tolerance
    assert np.diff(calls).max() <= tolerance
    assert np.diff(puts).min() >= -tolerance
    assert np.diff(calls, 2).min() >= -tolerance
