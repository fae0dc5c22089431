"""Conventions, degenerate models, and what is reported when there is no price."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lhdist.analytic import equity
from lhdist.analytic.prices import MAX_FIXINGS, exact_prices
from lhdist.instruments.asian import Asian
from lhdist.instruments.barrier import Barrier
from lhdist.instruments.european import European
from lhdist.instruments.registry import PAYOFFS
from lhdist.instruments.terms import Instrument, term
from lhdist.model.variance import QuotedVariance
from tests.analytic.pricing import DAY, WINDOW, flat_market, rows, solve
from tests.reference import EXACT, build_model

ROUGH = EXACT["rough"]["model"]
HESTON = {"v0": 0.04, "theta": 0.04, "mean_reversion": 1.5, "vol_of_vol": 0.3, "rho": -0.7}


@pytest.mark.parametrize("table", [HESTON, ROUGH], ids=["heston", "rough"])
def test_one_day_options_struck_at_twice_the_spot(table):
    result = solve(build_model(**table), rows("call", DAY, [2.0]) + rows("put", DAY, [2.0]))
    assert 0 <= result.prices[0] <= result.errors[0] < 1e-30
    assert result.prices[1] == 1.0


def test_errors_are_relative_far_out_of_the_money():
    book = rows("put", 0.1, [0.2, 0.5]) + rows("call", 0.1, [1.3, 1.6])
    result = solve(build_model(**ROUGH), book)
    assert result.prices.min() < 1e-14
    assert (result.errors < 1e-4 * result.prices).all()


@pytest.mark.parametrize(("variance", "nu"), [(0.04, 0.0), (0.04, 1e-8), (0.0, 0.3)])
def test_a_certain_variance_leaves_intrinsic_values(variance, nu):
    model = build_model(**ROUGH | {"v0": variance, "theta": variance, "vol_of_vol": nu})
    market, vol = flat_market(100.0, 0.05), np.sqrt(variance)
    payoffs = {
        ("vix_call", 15.0): max(100 * vol - 15, 0),
        ("vix_put", 25.0): 25 - 100 * vol,
        ("variance_swap", 0.05): variance - 0.05,
        ("volatility_swap", None): vol,
        ("variance_call", 0.03): max(variance - 0.03, 0),
        ("variance_put", 0.03): max(0.03 - variance, 0),
    }
    book = [Instrument("", kind, 2.0, strike) for kind, strike in payoffs] + rows("vix_future", 2.0)
    expected = [*(market.discount(2.0) * payoff for payoff in payoffs.values()), 100 * vol]
    assert_allclose(solve(model, book, market).prices, expected, rtol=0, atol=1e-8)


def test_without_variance_the_spot_follows_its_forward():
    model, market = build_model(**ROUGH | {"v0": 0.0, "theta": 0.0}), flat_market(100.0, 0.05)
    book = rows("call", 1.0, [100.0, 110.0]) + rows("digital_put", 1.0, [100.0, 110.0])
    book += rows("asian_call", 1.0, [100.0], fixings=(0.0, 1.0), average="geometric")
    payoffs = [market.forward(1.0) - 100, 0, 0, 1, market.forward(0.5) - 100]
    assert_allclose(solve(model, book, market).prices, market.discount(1.0) * np.array(payoffs))


def test_a_strike_of_zero_is_sure_to_be_exercised():
    market = flat_market(100.0, 0.05, 0.02)
    book = [Instrument("", kind, 1.0, 0.0) for kind in ("call", "put", "digital_call", "vix_call")]
    result = solve(build_model(**HESTON), book, market)
    payoffs = np.array([market.forward(1.0), 0, 1, result.vix_futures[-1]])
    assert_allclose(result.prices, market.discount(1.0) * payoffs)


def test_rows_keep_their_order_and_those_without_a_transform_are_left_out_silently():
    model, dates = build_model(**HESTON), (0.5, 1.0)
    daily = tuple(np.linspace(0.1, 1.0, MAX_FIXINGS + 1))
    book = [
        Instrument("", "asian_call", 1.0, 1.0, fixings=dates, average="arithmetic"),
        Instrument("", "put", 1.0, 0.9, quantity=-5.0),
        Instrument("", "barrier_put", 1.0, 1.0, barrier=0.8, monitoring=dates),
        Instrument("", "vix_future", 0.5),
        Instrument("", "variance_swap", 1.0, fixings=dates),
        Instrument("", "variance_call", 1.0, 0.04, fixings=dates),
        Instrument("", "asian_put", 1.0, 1.0, fixings=daily, average="geometric"),
    ]
    result = exact_prices(model, flat_market(), book, WINDOW)
    expected = np.full(len(book), np.nan)
    expected[[1, 3]] = solve(model, rows("put", 1.0, [0.9]) + rows("vix_future", 0.5)).prices
    assert_array_equal(result.prices, expected)
    assert_array_equal(np.isnan(result.errors), np.isnan(expected))
    assert_array_equal(np.flatnonzero(np.isfinite(result.vix_futures)), [3])
    assert result.warnings == []


@pytest.mark.parametrize("parent", [European, Barrier])
def test_a_new_payoff_has_no_exact_price_whatever_its_name_or_its_parent(parent, monkeypatch):
    monkeypatch.setitem(
        PAYOFFS, "autocall", type("Autocall", (parent,), {"types": {"autocall": 0}})
    )
    result = exact_prices(
        build_model(**HESTON), flat_market(), rows("autocall", 1.0, [1.0]), WINDOW
    )
    assert np.isnan(result.prices).all()
    assert result.warnings == []


@pytest.mark.parametrize("kind", [k for k in PAYOFFS if k not in ("stock", "forward", "future")])
def test_every_pricer_declines_a_term_that_it_does_not_know(kind):
    @dataclass(frozen=True)
    class Seasoned(Instrument):
        accrued: float | None = term("number", default=None)

    terms = {"fixings": (0.5, 1.0), "average": "geometric"} if PAYOFFS[kind] is Asian else {}
    terms |= {"start": 0.5} if "start" in PAYOFFS[kind].required else {}
    book = [Seasoned("", kind, 1.0, 1.0, accrued=0.0, **terms)]
    assert np.isnan(exact_prices(build_model(**HESTON), flat_market(), book, WINDOW).prices).all()


def test_a_curve_that_lets_the_squared_vix_go_negative_is_reported():
    curve = QuotedVariance.from_forward_variances([0.25, 0.26], [0.09, 0.01])
    model = build_model(**ROUGH | {"forward_variance": curve})
    book = rows("vix_future", 0.3) + rows("vix_call", 0.3, [10.0, 12.0]) + rows("call", 0.1, [1.0])
    result = exact_prices(model, flat_market(), book, WINDOW)
    assert np.isnan([result.prices[:3], result.errors[:3], result.vix_futures[:3]]).all()
    assert result.prices[3] > 0
    future, calls = result.warnings
    assert "vix_future price at expiry 0.3 did not converge" in future
    assert "vix_call price at expiry 0.3" in calls
    assert "2 rows" in calls


def test_a_price_that_misses_its_tolerance_is_withheld(monkeypatch):
    monkeypatch.setattr(equity, "TOLERANCE", 1e-18)
    book = rows("call", 0.5, [1.0, 50.0])
    result = exact_prices(build_model(**HESTON), flat_market(), book, WINDOW)
    assert_array_equal(np.isnan(result.prices), [True, False])
    (warning,) = result.warnings
    assert "call price at expiry 0.5 did not converge" in warning
