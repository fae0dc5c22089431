"""The exact pricer against QuantLib, closed forms and a general ODE solver."""

import numpy as np
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose
from scipy.special import ndtr

from lhdist.analytic.transforms import Transform, spot_cumulant
from tests.analytic import oracles
from tests.analytic.pricing import DAY, WINDOW, flat_market, out_of_the_money, rows, solve
from tests.reference import EXACT, build_model

QUOTES = 100.0, 0.03, 0.01
MILD = {"v0": 0.05, "theta": 0.09, "mean_reversion": 1.2, "vol_of_vol": 0.4, "rho": -0.6}


def random_case(seed):
    """A Heston table, its model, and an expiry of whole days, up to 30 years."""
    rng = np.random.default_rng(seed)
    table = oracles.random_heston(rng)
    return table, build_model(**table), round(10950 ** rng.uniform()) * DAY


@pytest.mark.parametrize("seed", range(16))
def test_heston_europeans_match_quantlib_within_the_stated_error(seed):
    table, model, expiry = random_case(seed)
    spread = min(np.sqrt(model.forward_variance.integral(expiry)), 1.0)
    book = out_of_the_money(expiry, 100 * np.exp(spread * np.arange(-3, 4)), 100)
    result = solve(model, book, flat_market(*QUOTES))
    expected = oracles.quantlib_europeans(oracles.quantlib_process(table, *QUOTES), book)
    assert (abs(result.prices - expected) <= result.errors + 1e-10).all()
    assert result.errors.max() < 1e-7 * 100


@pytest.mark.parametrize("seed", range(100, 105))
def test_heston_vix_matches_the_chi_square_law_within_the_stated_error(seed):
    table, model, expiry = random_case(seed)
    strikes = 100 * np.sqrt(model.mean_vix_squared(expiry, WINDOW)) * np.array([0.5, 0.9, 1, 2])
    book = [row for kind in ("vix_call", "vix_put") for row in rows(kind, expiry, strikes)]
    market = flat_market(*QUOTES)
    result = solve(model, rows("vix_future", expiry) + book, market)
    future, *calls = (oracles.heston_vix_call(table, expiry, WINDOW, k) for k in [0, *strikes])
    options = market.discount(expiry) * np.append(calls, calls + strikes - future)
    assert (abs(result.prices - [future, *options]) <= result.errors + 1e-8).all()
    assert result.errors.max() < 1e-4


def test_geometric_asians_match_quantlib():
    fixings = tuple(DAY * np.array([73, 146, 300]))
    book = rows("asian_put", 1.0, [90.0], fixings=fixings, average="geometric")
    book += rows("asian_call", 1.0, [90.0, 110.0], fixings=fixings, average="geometric")
    process = oracles.quantlib_process(MILD, *QUOTES)
    engine = ql.AnalyticDiscreteGeometricAveragePriceAsianHestonEngine(process, 200.0)
    dates = [oracles.quantlib_date(time) for time in fixings]
    exercise = ql.EuropeanExercise(oracles.quantlib_date(1.0))
    options = [
        ql.DiscreteAveragingAsianOption(ql.Average.Geometric, 1.0, 0, dates, payoff, exercise)
        for payoff in map(oracles.quantlib_payoff, book)
    ]
    expected = [oracles.quantlib_price(option, engine) for option in options]
    prices = solve(build_model(**MILD), book, flat_market(*QUOTES)).prices
    assert_allclose(prices, expected, rtol=0, atol=1e-5)


def test_forward_starts_match_a_mixture_of_quantlib_europeans():
    start, expiry, strikes = 0.4, 1.0, [0.9, 1.0, 1.2]
    market = flat_market(*QUOTES)
    book = rows("forward_start_call", expiry, strikes, start=start)
    vanillas = rows("call", expiry - start, strikes)
    mixture = sum(
        weight
        * oracles.quantlib_europeans(
            oracles.quantlib_process(MILD | {"v0": variance}, 1.0, *QUOTES[1:]), vanillas
        )
        for variance, weight in oracles.variance_under_the_share_measure(MILD, start)
    )
    expected = market.discount(start) * market.forward(start) * mixture
    assert_allclose(solve(build_model(**MILD), book, market).prices, expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize("vol_of_vol", [0.0, 1e-8])
def test_without_noise_the_far_wings_match_black_to_many_digits(vol_of_vol):
    model = build_model(**EXACT["set2"]["model"] | {"vol_of_vol": vol_of_vol})
    spread = np.sqrt(model.forward_variance.integral(0.1))
    strikes = np.exp(spread * np.arange(-10, 11))
    sides = np.where(strikes < 1, -1, 1)
    d2 = -np.log(strikes) / spread - spread / 2
    black = sides * (ndtr(sides * (d2 + spread)) - strikes * ndtr(sides * d2))
    book = out_of_the_money(0.1, strikes) + out_of_the_money(0.1, strikes, prefix="digital_")
    assert_allclose(solve(model, book).prices, np.append(black, ndtr(sides * d2)), rtol=1e-5)


def test_the_transform_solves_the_equations_of_the_original_factors():
    table, z = EXACT["set2"]["model"], np.array([0.5 + 1j, -2 + 15j])
    model = build_model(**table)
    expected = [oracles.original_spot_cumulant(model, table, 2.0, point) for point in z]
    assert_allclose(Transform(spot_cumulant(model, 2.0))(z)[0], expected, rtol=1e-8)
