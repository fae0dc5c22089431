"""The fixed-grid pricers, against the adaptive one and QuantLib."""

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import make_interp_spline

from lhdist.analytic.black import implied_total_vol, normalised_price
from lhdist.analytic.fixed_grid import TOLERANCE
from lhdist.analytic.spline import DEGREE, interpolate
from lhdist.analytic.surface import surface_vols
from lhdist.analytic.vix_surface import VIX_TOLERANCE, vix_vols
from lhdist.model.variance import QuotedVariance
from tests.analytic.pricing import DAY, WINDOW, out_of_the_money, rows, solve
from tests.reference import EXACT, build_model

SWAPS = QuotedVariance.from_swap_vols([0.02, 0.3, 2.0], [0.12, 0.2, 0.22])
HESTON = {"v0": 0.04, "theta": 0.04, "mean_reversion": 0.5, "vol_of_vol": 1.0, "rho": -0.9}
MODELS = {
    "rough": EXACT["rough"]["model"],
    "heston": HESTON,
    "rising": EXACT["rough"]["model"] | {"v0": 0.005, "theta": 0.2, "rho": 0.5},
    "swap curve": EXACT["rough"]["model"] | {"forward_variance": SWAPS, "mean_reversion": 0.0},
}


def quantlib_vols(book, prices, forward=1.0):
    vols = []
    for terms, price in zip(book, prices, strict=True):
        side = ql.Option.Call if terms.type.endswith("call") else ql.Option.Put
        total = ql.blackFormulaImpliedStdDev(
            side, terms.strike, forward, price, 1.0, 0.0, 0.5, 1e-13, 1000
        )
        vols.append(total / terms.expiry**0.5)
    return vols


@pytest.mark.parametrize("name", MODELS)
def test_vols_are_right_from_one_day_to_ten_years(name):
    model, expiry = build_model(**MODELS[name]), np.repeat([DAY, 0.4, 10], 4)
    moneyness = np.tile([-3, -1, 0, 1.5], 3) * np.sqrt(model.forward_variance.integral(expiry))
    book = [out_of_the_money(t, [np.exp(k)])[0] for t, k in zip(expiry, moneyness, strict=True)]
    found = surface_vols(model, expiry, moneyness)
    wanted = quantlib_vols(book, solve(model, book).prices)
    np.testing.assert_allclose(found.vols, wanted, atol=TOLERANCE / 2, rtol=0)
    assert (found.errors <= TOLERANCE).all()


def test_a_vol_that_the_grids_cannot_confirm_is_nan():
    model = build_model(**HESTON)
    found = surface_vols(model, DAY, [0.0, 0.5], levels=3)
    assert np.isnan([found.vols, found.errors]).tolist() == [[False, True]] * 2
    assert np.isnan(surface_vols(model, 10, 0.0, tolerance=1e-13, levels=2).vols).all()


def test_without_vol_of_vol_every_vol_is_the_swap_vol():
    model = build_model(**MODELS["swap curve"] | {"vol_of_vol": 0.0})
    found = surface_vols(model, [[2.0], [0.02], [0.3]], [-0.03, 0.0, 0.03])
    np.testing.assert_allclose(found.vols, np.repeat([0.22, 0.12, 0.2], 3), atol=1e-9)


@pytest.mark.parametrize("name", ["rough", "heston"])
def test_vix_futures_and_vols_are_right(name):
    model, strikes = build_model(**MODELS[name]), np.array([10.0, 15.0, 30.0])
    book = rows("vix_call", 0.25, strikes)
    wanted = solve(model, book)
    future, *vols = vix_vols(model, 0.25, np.append(0, strikes / 100), WINDOW).vols
    assert 100 * future == pytest.approx(wanted.vix_futures[0], abs=1e-3)
    exact_vols = quantlib_vols(book, wanted.prices, wanted.vix_futures[0])
    np.testing.assert_allclose(vols, exact_vols, atol=VIX_TOLERANCE, rtol=0)


def test_a_vix_strike_below_all_that_the_model_can_reach_has_no_vol():
    model = build_model(**HESTON | {"mean_reversion": 8.0})
    assert np.isnan(vix_vols(model, 0.25, [0.05, 0.2], WINDOW).vols).tolist() == [True, False]


@settings(max_examples=50)
@given(st.floats(-8, 8), st.floats(1e-3, 4), st.floats(0.05, 20))
def test_blacks_formula_is_inverted_from_a_poor_guess(deviations, total_vol, factor):
    moneyness, truth = np.array([deviations * total_vol]), np.array([total_vol])
    guess = np.minimum(factor * truth, 6)
    assert implied_total_vol(moneyness, normalised_price(moneyness, truth), guess) == pytest.approx(
        truth
    )


@pytest.mark.parametrize("size", [8, 9, 80])
def test_the_spline_is_scipys(size):
    rng, nodes = np.random.default_rng(size), np.linspace(-3.0, 5.0, size)
    values, points = rng.standard_normal((size, 3)), np.append(nodes, rng.uniform(-3, 5, 200))
    wanted = make_interp_spline(nodes, values, DEGREE)(points)
    np.testing.assert_allclose(interpolate(nodes, values, points), wanted, rtol=0, atol=1e-10)
