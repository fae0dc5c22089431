"""Whatever fixes, strikes or knocks today does so at the close, and Greeks move the spot later."""

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from tests.identities.books import every_type, moved
from tests.identities.harsh import (
    CARRY,
    EXPIRIES,
    MODELS,
    WITH_FLOOR,
    assert_agree,
    assert_is,
    few,
    has_jumps,
    job_of,
    results,
    stderr,
)
from tests.instruments.trades import trade

MOMENT = 1e-8
CLOSES = st.sampled_from([100.0, 84.0, 96.0, 107.0])
STARTS = st.sampled_from([-1.0, 0.0])


@few(5)
@given(MODELS, EXPIRIES, STARTS, CLOSES, st.booleans())
@example(WITH_FLOOR, 1.0, -1.0, 96.0, True)
def test_prices_and_greeks_are_those_of_the_next_morning(model, end, start, close, reduce):
    book = every_type(end, start, fixes_today=True, on_dates=has_jumps(model))
    options = {"variance_reduction": reduce, "greeks": "delta,gamma", "step": end / 12, "refine": 1}
    today, morning = (
        results(job_of(model, trades, CARRY | {"spot": close}, **options))
        for trades in (book, [moved(each, -MOMENT, close) for each in book])
    )
    for name in ("price", "delta", "gamma"):
        assert_agree(today, morning, name, slack=1e-6)
    assert not morning["paid_today"].any()


@few(5)
@given(MODELS, CLOSES, st.booleans())
@example(WITH_FLOOR, 96.0, True)
def test_the_value_just_before_the_close_is_the_price_and_the_cash_paid(model, close, reduce):
    book = every_type(0.5, -1.0, fixes_today=True, on_dates=has_jumps(model))
    book += [trade(kind, 0.0, 95) for kind in ("call", "put", "digital_call")]
    today, before = (
        results(job_of(model, trades, CARRY | {"spot": close}, variance_reduction=reduce))
        for trades in (book, [moved(each, MOMENT, close) for each in book])
    )
    noise = np.where(today["flag"] == "", stderr(today, "price"), np.inf)
    assert_is(before, "price", (today["price"] + today["paid_today"]).data, noise, slack=1e-4)
    assert today["total_paid_today"] == today["paid_today"].sum() >= abs(close - 95)


@few(3)
@given(MODELS, EXPIRIES, st.booleans())
def test_a_contract_that_has_become_a_simpler_one_has_its_greeks(model, end, reduce):
    watched = {"direction": "down", "knock": "in", "barrier": 100}
    book = [
        trade("forward_start_put", end, 1.01, start=0.0),
        trade("barrier_put", end, 101, monitoring=(0.0, end), **watched),
        trade("barrier_put", end, 101, monitoring="continuous", **watched),
        trade("asian_put", end, 100.5, fixings=(0.0, end), average="arithmetic"),
    ]
    note = {"fixings": (end,), "autocall_barrier": (1e9,), "monitoring": (0.0, end), "barrier": 100}
    book += [trade("autocallable", end, 101, **note), trade("put", end, 101)]
    greeks = "delta,gamma,vega,dividend_rho"
    table = results(job_of(model, book, CARRY, greeks=greeks, variance_reduction=reduce))
    shares = np.array([1, 1, 1, 0.5, -1 / 101, 1])
    for name in greeks.split(","):
        noise = abs(shares) * (stderr(table, name)[-1] + 0.01 * abs(table[name].data[-1]))
        assert_is(table, name, shares * table[name].data[-1], noise)
