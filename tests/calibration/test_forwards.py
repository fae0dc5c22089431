"""Forwards that rest on stale quotes, or that lie far from their neighbours."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.calibration.chains import RATE, TODAY, black, dropped, read, says, true_forward

TIMES = (0.2, 0.4, 1.0, 2.0, 3.0)
STRIKES = np.arange(3600.0, 4700.0, 200.0)


def pairs(time, strikes=STRIKES, scale=1.0, traded="2026-12-18"):
    """Calls and puts whose forward is `scale` times the true one."""
    strike, side = np.repeat(strikes, 2), np.tile([1, -1], len(strikes))
    mid = scale * black(side, time, strike / scale, 0.25)
    terms = {"expiry": time, "type": np.where(side > 0, "C", "P"), "strike": strike}
    return pd.DataFrame(terms | {"bid": mid - 0.5, "ask": mid + 0.5, "last_trade_date": traded})


def chain(odd, *more):
    sound = [pairs(time) for time in TIMES if time != odd["expiry"].iloc[0]]
    return read(pd.concat([*sound, odd, *more]))


def assert_true_forwards(day, count):
    quotes = day.options.quotes
    assert quotes.expiries.size == count
    np.testing.assert_allclose(quotes.forward, true_forward(quotes.expiry), rtol=1e-6)


def test_a_forward_from_one_stale_pair_is_interpolated_and_the_pair_is_dropped():
    day = chain(pairs(2.0, [3000.0], 1.07, "2026-09-18"), pairs(2.0, [5000.0])[:1])
    assert_true_forwards(day, 5)
    assert dropped(day)["stale"] == 2
    (warning,) = day.warnings
    assert "the forward at 2028-12-17 (730 days), 4499.44, rests on 1 stale pair" in warning


def test_such_a_forward_is_not_extrapolated_but_dropped():
    day = chain(pairs(3.0, [3000.0, 3100.0], 1.07))
    assert_true_forwards(day, 4)
    assert says(day.warnings, "rests on 2 pairs", "Its quotes are dropped")


def test_one_pair_that_agrees_with_its_neighbours_is_kept_and_a_lone_one_is_warned_of():
    day = chain(pairs(2.0, [4200.0], traded="2026-09-18"))
    assert_true_forwards(day, 5)
    assert day.warnings == ()
    assert says(read(pairs(2.0, [4200.0]), rate=RATE).warnings, "no other expiry can confirm it")


def test_a_few_fresh_pairs_outweigh_many_stale_ones():
    stale = pairs(1.0, np.arange(4010.0, 4200.0, 20.0), 1.01, "2026-11-02")
    table = pd.concat([pairs(1.0), stale]).assign(rate=RATE)
    assert_true_forwards(read(table, TODAY), 1)


@pytest.mark.parametrize(("time", "scale"), [(1.0, 1.07), (0.4, 0.96), (3.0, 1.3), (0.2, 0.85)])
def test_an_expiry_that_is_far_off_is_dropped_however_many_pairs_it_has(time, scale):
    day = chain(pairs(time, scale=scale))
    assert_true_forwards(day, 4)
    assert says(day.warnings, f"({365 * time:,.0f} days)", "is far from")


@settings(max_examples=15)
@given(st.lists(st.floats(0, 0.05), min_size=5, max_size=5), st.floats(-0.03, 0.08))
def test_dividends_and_carry_cost_no_expiry(dividends, carry):
    """Between any two expiries, dividends take up to 5% a year."""
    drops = np.array(dividends) * np.minimum(np.diff([0, *TIMES]), 1)
    scales = np.exp(carry * np.array(TIMES) - np.cumsum(drops))
    day = read(pd.concat(pairs(t, STRIKES * s, s) for t, s in zip(TIMES, scales, strict=True)))
    assert "stale" not in dropped(day)


def test_one_large_dividend_costs_no_expiry():
    day = read(pd.concat(pairs(time, scale=0.95 if time > 0.3 else 1) for time in TIMES))
    assert (day.options.quotes.expiries.size, day.warnings) == (5, ())
