"""Trades built in Python, a history of closes, and payoffs written out path by path."""

from dataclasses import replace

import numpy as np

from lhdist.engine.planning import make_plan
from lhdist.engine.results import price_table
from lhdist.instruments.registry import payoff_class, term_errors
from lhdist.instruments.terms import Instrument
from lhdist.job.load import load_job
from tests.support import make_job

HESTON = {"v0": 0.04, "theta": 0.06, "mean_reversion": 2, "vol_of_vol": 0.3, "rho": -0.6}
HESTON |= {"hurst": 0.5}
BLACK = HESTON | {"theta": 0.04, "vol_of_vol": 0.0}
RATE, DIVIDEND = 0.04, 0.01
MARKET = {"spot": 100, "rate": RATE, "dividend": DIVIDEND}

HISTORY = {-1.0: 100.0, -0.875: 68.0, -0.75: 82.0, -0.5: 104.0, -0.25: 88.0, -0.125: 121.0}


def trade(kind, expiry=1.0, strike=None, **terms):
    """A valid instrument, with just the closes that its payoff asks for."""
    row = Instrument(kind, kind, expiry, strike, **terms)
    assert term_errors(row) == {}
    needed = payoff_class(row).past_times(row, list(HISTORY))
    return replace(row, closes=tuple((time, HISTORY[time]) for time in needed))


def job_of(trades, model=HESTON, **simulation):
    options = {"paths": 8192, "step": 0.125, "observe": 0.25, "horizon": 1} | simulation
    return replace(load_job(make_job(model, [], MARKET, **options)), instruments=tuple(trades))


def one_block(trades, model=HESTON, **simulation):
    """The prices on one block, and a function from a time to the close or that block's spots."""
    plan = make_plan(job_of(trades, model, **simulation))
    _, variants = plan.simulate(0)
    prices = price_table(plan.book, plan.book.estimate(plan.book.sums(variants)))
    return prices, lambda time: np.full(8192, HISTORY[time]) if time < 0 else variants[0].spot(time)


def assert_pays(row, present_value, least_gain=1.0):
    """Check a row against `present_value(spot)` on the same paths, and then with its controls."""
    plain, spot = one_block([row], variance_reduction=False)
    np.testing.assert_allclose(plain["price"], np.mean(present_value(spot)), rtol=1e-10)
    reduced, _ = one_block([row])
    assert abs(reduced["price"] - plain["price"]) < 4 * plain["stderr"]
    assert 0 < least_gain * reduced["stderr"] < plain["stderr"]
    assert reduced["flag"] == ""
    return reduced


def discount(time):
    return np.exp(-RATE * time)


def autocallable_value(row, spot):
    """The present value on each path, read off the term sheet one path at a time."""
    count, lag = len(row.fixings), row.payment_time - row.expiry
    calls, levels, coupons = (
        np.broadcast_to(term or 0.0, count).tolist()
        for term in (row.autocall_barrier, row.coupon_barrier, row.coupon)
    )
    worth = [discount(time + lag) * (time + lag > 0) for time in row.fixings]
    lowest = np.min([spot(time) for time in (*row.monitoring, row.fixings[-1])], axis=0)

    def on_path(closes, low):
        value = unpaid = 0.0
        for i, close in enumerate(closes):
            unpaid = coupons[i] + (unpaid if row.memory else 0.0)
            if close >= levels[i]:
                value, unpaid = value + worth[i] * unpaid, 0.0
            if close >= calls[i]:
                return value + worth[i]
        knocked_in = row.barrier is not None and low <= row.barrier
        redemption = min(closes[-1] / row.strike, 1) if knocked_in else 1
        return value + discount(row.payment_time) * redemption

    return list(map(on_path, np.transpose([spot(time) for time in row.fixings]).tolist(), lowest))


def returns(spot, times):
    levels = np.array([spot(time) for time in times])
    return levels[1:] / levels[:-1] - 1
