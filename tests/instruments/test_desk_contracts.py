"""Autocallables, cliquets, quoted swaps, payouts and payment dates."""

from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql

import lhdist
from lhdist.errors import InputError
from lhdist.job.load import load_job
from tests.instruments.trades import (
    BLACK,
    DIVIDEND,
    HESTON,
    MARKET,
    RATE,
    assert_pays,
    autocallable_value,
    discount,
    job_of,
    one_block,
    returns,
    trade,
)
from tests.support import make_job

QUARTERS = (0.25, 0.5, 0.75, 1.0)
NOTE = {"fixings": QUARTERS, "autocall_barrier": (105,), "coupon": (0.02,)}


def exact(*trades):
    return lhdist.exact(job_of(trades))


@pytest.mark.parametrize(
    "terms",
    [
        {},
        {"coupon_barrier": (95,), "barrier": 80},
        {"coupon_barrier": (95,), "memory": True, "autocall_barrier": (110, 105, 100, 90)},
        {"coupon": (0.01, 0.02, 0.03, 0.04), "coupon_barrier": (100, 95, 90, 85), "memory": True},
        {"barrier": 90, "monitoring": (0.125, 0.25, 0.625)},
        {"barrier": 85, "fixings": QUARTERS[:3], "payment_date": 1.1},
    ],
)
def test_an_autocallable_against_its_term_sheet(terms):
    row = trade("autocallable", 1.0, 100, **NOTE | terms)
    assert_pays(row, lambda spot: autocallable_value(row, spot))


def test_an_autocallable_that_is_never_called_is_a_bond_with_digitals_and_a_short_put():
    terms = NOTE | {"autocall_barrier": (1e6,), "coupon_barrier": (90,), "barrier": 100}
    prices, _ = one_block([trade("autocallable", 1.0, 100, **terms)], step=1 / 48)
    coupons = [trade("digital_call", time, 90, payout=0.02) for time in QUARTERS]
    expected = discount(1) + exact(*coupons, trade("put", 1.0, 100, quantity=-0.01))["total"]
    assert abs(prices["price"] - expected) < 4 * prices["stderr"] < 2e-3


@pytest.mark.parametrize(
    "limits",
    [
        {"local_floor": -0.05, "local_cap": 0.05, "floor": 0.0, "cap": 0.15},
        {"local_cap": 0.04, "floor": -0.1, "start": 0.125},
        {"local_floor": 0.0},
        {"floor": 0.0},
    ],
)
def test_a_cliquet_against_its_term_sheet(limits):
    def value(spot):
        each = returns(spot, (limits.get("start", 0), *QUARTERS))
        total = each.clip(limits.get("local_floor", -9), limits.get("local_cap", 9)).sum(axis=0)
        return discount(1) * total.clip(limits.get("floor", -9), limits.get("cap", 9))

    assert_pays(trade("cliquet", fixings=QUARTERS, **limits), value, least_gain=1.5)


def test_a_locally_limited_cliquet_is_a_strip_of_call_spreads_in_black_scholes():
    row = trade("cliquet", fixings=QUARTERS, local_floor=-0.03, local_cap=0.06)
    prices, _ = one_block([row], BLACK)
    growth = np.exp((RATE - DIVIDEND) / 4)
    low, high = (ql.blackFormula(ql.Option.Call, strike, growth, 0.1) for strike in (0.97, 1.06))
    expected = discount(1) * 4 * (low - high - 0.03)
    assert abs(prices["price"] - expected) < 4 * prices["stderr"] < 1e-3


@pytest.mark.parametrize("start", [None, 0.125])
@pytest.mark.parametrize("kind", ["variance_swap", "volatility_swap"])
def test_a_quoted_swap_against_its_term_sheet(kind, start):
    def value(spot):
        squares = np.log1p(returns(spot, (start or 0, *QUARTERS))) ** 2
        points = np.minimum(100 * np.sqrt(5 * squares.mean(axis=0)), 1.5 * 18)
        gain = (points**2 - 18**2) / (2 * 18) if kind == "variance_swap" else points - 18
        return discount(1) * 1000 * gain

    terms = {"vol_strike": 0.18, "vega_notional": 1000, "cap": 1.5, "annualisation": 5}
    assert_pays(trade(kind, fixings=QUARTERS, start=start, **terms), value)


def test_a_capped_variance_swap_is_a_swap_less_a_call():
    prices, _ = one_block([trade("variance_swap", vol_strike=0.2, cap=1.25)], step=1 / 48)
    legs = trade("variance_swap", 1.0, 0.04), trade("variance_call", 1.0, 0.0625, quantity=-1)
    assert abs(prices["price"] - exact(*legs)["total"]) < 4 * prices["stderr"] < 5e-4


def test_a_forward_variance_swap_is_the_difference_of_two():
    prices, _ = one_block([trade("variance_swap", start=0.5)])
    expected = discount(1) * (0.06 - 0.02 * (np.exp(-1) - np.exp(-2)))
    assert abs(prices["price"] - expected) < 4 * prices["stderr"] < 1e-3


@pytest.mark.parametrize(
    ("plain", "terms", "factor"),
    [
        (trade("digital_put", 1.0, 110), {"payout": 25}, 25),
        (trade("variance_swap", 1.0, 0.04), {"vega_notional": 3}, 3 * 100 / 0.4),
        (trade("variance_swap", 1.0, 0.04), {"strike": None, "vol_strike": 0.2}, 1),
        (trade("volatility_swap", 1.0, 0.2), {"vega_notional": 3, "payment_date": 1}, 300),
        (trade("call", 1.0, 90), {"payment_date": 1.5}, discount(0.5)),
        (trade("vix_put", 0.5, 22), {"payment_date": 0.75}, discount(0.25)),
        (trade("vix_future", 0.5), {"payment_date": 0.75}, 1),
    ],
)
def test_a_notional_or_a_payment_date_scales_the_price_and_leaves_the_vol(plain, terms, factor):
    rows = plain, replace(plain, **terms)
    for prices in (one_block(rows)[0], exact(*rows)):
        np.testing.assert_allclose(prices["price"][1], factor * prices["price"][0], rtol=1e-9)
        np.testing.assert_allclose(*prices["implied_vol"], rtol=1e-7)


def test_exact_prices_decline_what_they_cannot_price():
    rows = [
        trade("variance_swap", vol_strike=0.2, cap=2.5),
        trade("volatility_swap", start=0.5),
        trade("variance_call", 1.0, 0.04, start=0.5),
        trade("cliquet", fixings=QUARTERS),
        trade("autocallable", 1.0, 100, **NOTE),
        trade("asian_call", 1.0, 100, fixings=(-0.25, 1.0), average="geometric"),
    ]
    assert exact(*rows)["price"].isnull().all()


def test_a_row_is_flagged_if_too_few_paths_reach_what_matters():
    safe = NOTE | {"autocall_barrier": (1e6,), "barrier": 25}
    barrier = {"barrier": 30, "direction": "down", "monitoring": QUARTERS, "rebate": 5}
    rows = [
        trade("autocallable", 1.0, 100, **safe),
        trade("cliquet", fixings=QUARTERS, local_cap=0.1, floor=0.395),
        trade("cliquet", fixings=QUARTERS, local_cap=0.1, cap=-1.0),
        trade("cliquet", fixings=QUARTERS, floor=-1.0),
        trade("barrier_put", 1.0, 100, knock="in", **barrier),
    ]
    assert one_block(rows)[0]["flag"].data.tolist() == ["rare"] * 5


AUTOCALLABLE = {"type": "autocallable", "strike": 100, "fixings": 4, "autocall_barrier": 100}
CLIQUET, SWAP = {"type": "cliquet", "fixings": 4}, {"type": "variance_swap"}


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (AUTOCALLABLE | {"autocall_barrier": [100, 95]}, "2 values don't fit 4 fixings"),
        (AUTOCALLABLE | {"coupon": 5}, "coupon: 5 is more than the notional"),
        (AUTOCALLABLE | {"coupon_barrier": 80}, "coupon_barrier: the note has no coupon"),
        (AUTOCALLABLE | {"coupon": 0.1, "memory": True}, "memory: no coupon can be missed"),
        (AUTOCALLABLE | {"monitoring": 12}, "monitoring: there is no barrier"),
        (AUTOCALLABLE | {"barrier": 110}, "barrier: 110 is above the strike"),
        (AUTOCALLABLE | {"barrier": 70, "fixings": [0.5], "monitoring": 2}, "after the last fix"),
        (CLIQUET | {"local_floor": 0.1, "local_cap": 0.05}, "local_cap: 0.05 is under"),
        (CLIQUET | {"floor": 0.1, "cap": 0.05}, "cap: 0.05 is under the floor"),
        (CLIQUET | {"floor": 2, "local_cap": 0.05}, "floor: 2 is more than 4 returns"),
        (CLIQUET | {"cap": 0.1, "local_floor": 0.05}, "cap: 0.1 is less than 4 returns"),
        (CLIQUET | {"start": 0.5, "fixings": [0.25, 1]}, "fixings: 0.25 is before the start"),
        (CLIQUET | {"start": 0.5, "fixings": [0.5]}, "fixings: no fixing is after the start"),
        (SWAP | {"vol_strike": 20}, "write 20 points as 0.2"),
        (SWAP | {"vol_strike": 0.2, "strike": 0.04}, "give only one"),
        (SWAP | {"vol_strike": 0.2, "cap": 0.5}, "cap: 0.5 is not above 1"),
        (SWAP | {"vega_notional": 100}, "vega_notional: this needs a vol strike"),
        (SWAP | {"annualisation": 252}, "annualisation: there are no returns"),
        (SWAP | {"payment_date": "2D"}, "payment_date: 0.00547945 is before the expiry"),
        ({"type": "digital_call", "strike": 100, "payout": 0}, "payout: 0 leaves nothing"),
    ],
)
def test_senseless_terms_are_refused(row, message):
    with pytest.raises(InputError, match=message):
        load_job(make_job(HESTON, [{"expiry": 1} | row], MARKET))


def test_a_level_written_as_a_fraction_gets_a_warning():
    job = load_job(make_job(HESTON, [AUTOCALLABLE | {"expiry": 1, "barrier": 0.7}], MARKET))
    assert "the barrier 0.7 is very far below the spot" in job.warnings[0]
