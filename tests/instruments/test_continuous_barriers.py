"""Barriers that are watched at all times, and rebates."""

from itertools import pairwise

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

import lhdist
from lhdist.instruments.terms import Instrument
from tests.analytic.oracles import TODAY, quantlib_curve, quantlib_price, quantlib_process
from tests.instruments.trades import BLACK, HESTON, MARKET, discount, one_block, trade
from tests.reference import EXACT
from tests.support import make_job, price_here

CONTINUOUS = {"monitoring": "continuous"}
VERY_ROUGH = {"hurst": 0.05, "vol_of_vol": 0.35, "rho": -0.8, "mean_reversion": 0}


def row(side, direction, knock, barrier, expiry=1.0, strike=100, **terms):
    terms |= {"direction": direction, "knock": knock, "barrier": barrier} | CONTINUOUS
    return {"type": f"barrier_{side}", "expiry": expiry, "strike": strike} | terms


def quantlib_option(terms):
    kind = getattr(ql.Barrier, terms["direction"].title() + terms["knock"].title())
    side = ql.Option.Call if terms["type"].endswith("call") else ql.Option.Put
    exercise = ql.EuropeanExercise(TODAY + round(365 * terms["expiry"]))
    payoff = ql.PlainVanillaPayoff(side, terms["strike"])
    return ql.BarrierOption(kind, terms["barrier"], terms.get("rebate", 0), payoff, exercise)


def black_scholes(rate, dividend):
    curves = [quantlib_curve(dividend), quantlib_curve(rate)]
    vol = ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.2, ql.Actual365Fixed())
    spot = ql.QuoteHandle(ql.SimpleQuote(100))
    return ql.BlackScholesMertonProcess(spot, *curves, ql.BlackVolTermStructureHandle(vol))


def test_within_half_a_percent_of_quantlibs_heston_at_the_default_grid():
    """A bridge that ignores the correlation is off by about 2.5% on the first row."""
    model = HESTON | {"theta": 0.04, "mean_reversion": 1.5, "vol_of_vol": 0.5, "rho": -0.7}
    book = [row("call", "up", "out", 120), row("call", "down", "out", 95)]
    book += [row("put", "up", "out", 105)]
    market = {"rate": 0.03, "dividend": 0.01}
    prices = price_here(make_job(model, book, market, paths=2**18, step="auto"))
    heston = ql.HestonModel(quantlib_process(model, 100, **market))
    engine = ql.FdHestonBarrierEngine(heston, 100, 150, 50)
    expected = np.array([quantlib_price(quantlib_option(terms), engine) for terms in book])
    np.testing.assert_array_less(abs(prices["price"] / expected - 1), 0.005)
    np.testing.assert_array_less(prices["stderr"] / expected, 0.003)


@pytest.mark.parametrize(("changes", "expiry"), [({}, 1), (VERY_ROUGH, 3)])
def test_a_knock_out_struck_at_its_barrier_is_worth_its_intrinsic_value(changes, expiry):
    """With no rates this holds in any model without jumps, by optional stopping."""
    book = [row("call", "down", "out", level, expiry, level) for level in (99, 98, 95, 90)]
    book += [row("put", "up", "out", 110, expiry, 110)]
    model = EXACT["rough"]["model"] | changes
    prices = price_here(make_job(model, book, paths=2**15, step="auto"))
    np.testing.assert_array_less(abs(prices["price"] - [1, 2, 5, 10, 10]), 4 * prices["stderr"])
    np.testing.assert_array_less(prices["stderr"], 0.03)


def test_stored_paths_give_the_runs_own_price_and_greeks(tmp_path):
    book = [row("call", "down", "out", 98, 0.25, 95, rebate=1)]
    job = make_job("rough", book, paths=9000, step="1/200", greeks="delta")
    result = lhdist.run(job, tmp_path)
    again = lhdist.price(tmp_path, book, greeks="delta")
    for name in ("price", "delta"):
        np.testing.assert_allclose(again[name], result[name], rtol=1e-5)


@pytest.mark.parametrize("reduce", [True, False])
def test_every_kind_with_a_rebate_against_black_scholes(reduce):
    """The rate is 0, because QuantLib pays a knock-out's rebate at the touch."""
    book = [
        row(side, direction, knock, barrier, 7 / 365, rebate=0.5)
        for side in ("call", "put")
        for direction, barrier in (("up", 103), ("down", 98))
        for knock in ("in", "out")
    ]
    job = make_job(BLACK, book, {"dividend": 0.05}, paths=2**15, variance_reduction=reduce)
    prices, engine = price_here(job), ql.AnalyticBarrierEngine(black_scholes(0.0, 0.05))
    expected = np.array([quantlib_price(quantlib_option(terms), engine) for terms in book])
    np.testing.assert_array_less(abs(prices["price"] - expected), 4 * prices["stderr"])
    np.testing.assert_array_less(prices["stderr"], 0.01)


def test_a_barrier_that_starts_later_against_quantlibs_partial_time_barrier():
    process = black_scholes(0.04, 0.01)
    payoff, exercise = ql.PlainVanillaPayoff(ql.Option.Call, 90), ql.EuropeanExercise(TODAY + 365)
    option = ql.PartialTimeBarrierOption(
        ql.Barrier.DownOut, ql.PartialBarrier.EndB2, 95, 0.0, TODAY + 146, payoff, exercise
    )
    expected = quantlib_price(option, ql.AnalyticPartialTimeBarrierOptionEngine(process))
    book = [row("call", "down", "out", 95, strike=90, start=0.4)]
    prices = price_here(make_job(BLACK, book, MARKET, paths=2**15))
    assert abs(prices["price"] - expected) < 4 * prices["stderr"] < 0.3


def test_an_autocallable_that_is_never_called_is_a_bond_less_a_knock_in_put():
    terms = {"fixings": (0.5, 1.0), "autocall_barrier": (1e6,), "barrier": 80} | CONTINUOUS
    prices, _ = one_block([trade("autocallable", 1.0, 100, **terms)], BLACK)
    put = quantlib_option(row("put", "down", "in", 80))
    engine = ql.AnalyticBarrierEngine(black_scholes(0.04, 0.01))
    expected = discount(1) - quantlib_price(put, engine) / 100
    assert abs(prices["price"] - expected) < 4 * prices["stderr"] < 4e-3


@given(st.floats(1e-3, 100), st.floats(-1, 0.99))
def test_the_bridge_has_few_dates_and_no_sliver_of_a_period(expiry, start):
    start = round(start, 2) * expiry
    times = Instrument("", "barrier_put", expiry, start=start, **CONTINUOUS).bridge_times
    length = expiry - max(start, 0)
    assert (times[0], times[-1]) == (max(start, 0), expiry)
    assert 25 <= len(times) <= 57
    assert all(length / 400 < b - a < length / 21 for a, b in pairwise(times))
