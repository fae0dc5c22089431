"""Trades that have started, finished or expired."""

from dataclasses import replace

import numpy as np
import pytest

import lhdist
from lhdist.errors import InputError
from lhdist.instruments.registry import payoff_class, term_errors
from lhdist.instruments.terms import Instrument
from tests.instruments.trades import (
    HISTORY,
    assert_pays,
    autocallable_value,
    discount,
    job_of,
    one_block,
    returns,
    trade,
)

FIXINGS = (-0.75, -0.5, -0.25, 0.0, 0.25, 0.5)  # The closes are 82, 104 and 88, and the spot 100.
PAST = FIXINGS[:3]
NOTE = {"fixings": FIXINGS, "autocall_barrier": (105,), "coupon": (0.02,), "barrier": 70}


def barrier(level, knock, monitoring="continuous", start=-1.0, expiry=0.5, **terms):
    terms |= {"barrier": level, "knock": knock, "monitoring": monitoring, "start": start}
    return trade("barrier_call", expiry, 80, direction="up" if level > 100 else "down", **terms)


@pytest.mark.parametrize("average", ["arithmetic", "geometric"])
@pytest.mark.parametrize(("kind", "side"), [("asian_call", 1), ("asian_put", -1)])
def test_an_asian(kind, side, average):
    def value(spot):
        levels = np.array([spot(time) for time in FIXINGS])
        mean = levels.mean(axis=0) if average == "arithmetic" else levels.prod(axis=0) ** (1 / 6)
        return discount(0.5) * np.maximum(side * (mean - 96), 0)

    assert_pays(trade(kind, 0.5, 96, fixings=FIXINGS, average=average), value, least_gain=2)


def test_a_variance_contract():
    def variance(spot):
        return (np.log1p(returns(spot, (-1.0, *FIXINGS))) ** 2).sum(axis=0)

    terms = {"fixings": FIXINGS, "start": -1.0}
    swap = trade("volatility_swap", 0.5, 0.2, annualisation=4, **terms)
    assert_pays(swap, lambda spot: discount(0.5) * (np.sqrt(variance(spot) * 4 / 6) - 0.2))
    call = trade("variance_call", 0.5, 0.1, **terms)
    assert_pays(call, lambda spot: discount(0.5) * np.maximum(variance(spot) / 1.5 - 0.1, 0))


def test_a_cliquet_in_the_middle_of_a_period():
    def value(spot):
        total = returns(spot, (-1.0, *PAST, 0.25, 0.5)).clip(-0.05, 0.1).sum(axis=0)
        return discount(0.5) * total.clip(0.05)

    limits = {"local_floor": -0.05, "local_cap": 0.1, "floor": 0.05}
    row = trade("cliquet", 0.5, fixings=(*PAST, 0.25, 0.5), start=-1.0, **limits)
    assert_pays(row, value, least_gain=1.5)


@pytest.mark.parametrize(
    ("terms", "note"),
    [
        ({"coupon_barrier": (102,), "memory": True}, ""),  # Two coupons have been missed.
        ({"coupon_barrier": (85,), "payment_date": 0.8}, ""),  # Two are earned but not yet paid.
        ({"monitoring": (-0.75, -0.25, 0.25)}, ""),
        ({"monitoring": (-0.875, -0.25, 0.25)}, "knocked in"),
    ],
)
def test_an_autocallable(terms, note):
    row = trade("autocallable", 0.5, 100, **NOTE | terms)
    assert assert_pays(row, lambda spot: autocallable_value(row, spot))["note"] == note


@pytest.mark.parametrize(
    ("seasoned", "note", "new"),
    [
        (barrier(120, "in"), "knocked in", trade("call", 0.5, 80)),
        (barrier(70, "in", (-0.875, 0.5)), "knocked in", trade("call", 0.5, 80)),
        (barrier(120, "out", PAST), "never knocked out", trade("call", 0.5, 80)),
        (barrier(120, "out", FIXINGS), "", barrier(120, "out", FIXINGS[4:], None)),
        (barrier(80, "out", start=-0.75), "", barrier(80, "out", start=None)),
        (
            trade("forward_start_put", 0.5, 1.25, start=-0.25, payment_date=0.6),
            "struck at 110",
            trade("put", 0.5, 110, payment_date=0.6),
        ),
        (
            trade("autocallable", 0.5, 100, **NOTE, monitoring="continuous", start=-1.0),
            "knocked in",
            trade("autocallable", 0.5, 100, **NOTE | {"barrier": 100, "fixings": FIXINGS[4:]}),
        ),
    ],
)
def test_a_seasoned_trade_is_worth_the_new_one_that_it_amounts_to(seasoned, note, new):
    prices, _ = one_block([seasoned, new], variance_reduction=False)
    np.testing.assert_allclose(*prices["price"], rtol=1e-12)
    assert prices["note"].data.tolist() == [note, ""]
    np.testing.assert_allclose(*lhdist.exact(job_of([seasoned, new]))["price"], rtol=1e-12)


CALLED = NOTE | {"autocall_barrier": (104,), "coupon_barrier": (90,), "memory": True}
DUE = {"expiry": -0.25, "payment_date": 0.25}
SETTLED = [
    (trade("call", -0.25, 80), "expired", 0),
    (trade("put", 0.0, 120), "expired", 0),
    (trade("vix_call", -0.5, 20), "expired", 0),
    (trade("variance_swap", -0.5, 0.04), "expired", 0),
    (barrier(120, "out"), "knocked out", 0),
    (barrier(100, "out", start=None), "knocked out", 0),
    (barrier(70, "out", rebate=3), "knocked out", 3 * discount(0.5)),
    (barrier(120, "in", PAST, rebate=3), "never knocked in", 3 * discount(0.5)),
    (trade("autocallable", 0.5, 100, **CALLED), "called", 0),
    (trade("autocallable", 0.5, 100, **CALLED, payment_date=1.1), "called", 1.04 * discount(0.1)),
    (trade("asian_put", 0.5, 100, fixings=FIXINGS[:4]), "fixed", 6.5 * discount(0.5)),
    (
        trade("cliquet", 0.5, fixings=FIXINGS, start=-1.0, local_floor=0, cap=0.2),
        "fixed",
        0.2 * discount(0.5),
    ),
    (trade("call", strike=80, **DUE), "expired, not yet paid", 8 * discount(0.25)),
    (trade("digital_put", strike=90, payout=7, **DUE), "expired, not yet paid", 7 * discount(0.25)),
    (barrier(70, "in", **DUE), "expired, not yet paid", 8 * discount(0.25)),
    (barrier(120, "out", **DUE), "expired, not yet paid", 8 * discount(0.25)),
    (
        trade("forward_start_put", strike=1, start=-0.5, **DUE),
        "expired, not yet paid",
        16 * discount(0.25),
    ),
    (
        trade("variance_swap", start=-0.5, fixings=(-0.25,), **DUE),
        "expired, not yet paid",
        4 * np.log(88 / 104) ** 2 * discount(0.25),
    ),
]


@pytest.mark.filterwarnings("ignore:.*already crossed")
def test_a_settled_trade_is_worth_what_is_still_due_and_has_no_risk():
    rows, notes, values = zip(*SETTLED, strict=True)
    simulated, _ = one_block(rows, greeks=True, step=0.25)
    for prices in (simulated, lhdist.exact(job_of(rows))):
        np.testing.assert_allclose(prices["price"], values, rtol=1e-12)
        assert prices["note"].data.tolist() == list(notes)
    for name in ("stderr", "delta", "gamma", "vega", "total_stderr"):
        np.testing.assert_allclose(simulated[name], 0, atol=1e-9)
    assert (simulated["flag"] == "").all()


def test_an_option_that_the_past_has_decided_is_not_flagged():
    rows = [trade(kind, 0.5, 40, fixings=FIXINGS) for kind in ("asian_call", "asian_put")]
    rows.append(trade("variance_put", 0.5, 0.04, fixings=FIXINGS, start=-1.0))
    prices, _ = one_block(rows)
    mean = (82 + 104 + 88 + 100 * np.exp(0.03 * np.array([0, 0.25, 0.5])).sum()) / 6
    np.testing.assert_allclose(prices["price"], [discount(0.5) * (mean - 40), 0, 0], rtol=1e-12)
    assert (prices["stderr"] == 0).all()
    assert (prices["flag"] == "").all()


def test_a_bump_of_the_spot_leaves_the_closes_alone():
    """A call with no strike is linear in the remaining fixings."""
    row = trade("asian_call", 0.5, 1e-9, fixings=(*PAST, 0.5))
    prices, _ = one_block([row], greeks=True, step=0.25)
    np.testing.assert_allclose(prices["delta"], np.exp(-0.01 * 0.5) / 4, rtol=1e-9)


def test_the_paths_observe_only_what_is_not_past_and_the_closes_cover_the_rest():
    asian = trade("asian_call", 0.5, 100, fixings=FIXINGS, start=-1.0)
    assert set(asian.dates) == {0.0, 0.25, 0.5}
    assert asian.closes == ((-0.75, 82), (-0.5, 104), (-0.25, 88))
    assert [time for time, _ in barrier(120, "out", start=-0.5).closes] == [-0.5, -0.25, -0.125]
    expired = trade("asian_call", -0.25, 100, fixings=PAST)
    assert expired.dates == payoff_class(expired).past_times(expired, list(HISTORY)) == ()
    assert job_of([asian, expired], step="auto").grid().observed[0] == 0


def test_what_cannot_be_known_is_an_error():
    asian = trade("asian_call", 0.5, 100, fixings=FIXINGS)
    with pytest.raises(InputError, match=r"needs the close of 273\.75 days before"):
        one_block([replace(asian, closes=asian.closes[1:])])
    assert list(term_errors(Instrument("", "cliquet", 0.5, fixings=FIXINGS))) == ["start"]
    assert list(term_errors(Instrument("", "variance_swap", 0.5, start=-1.0))) == ["fixings"]
    note = Instrument("", "autocallable", 0.5, 100, monitoring="continuous", **NOTE)
    assert list(term_errors(note)) == ["start"]
    assert list(term_errors(Instrument("", "vix_call", strike=20, **DUE))) == ["payment_date"]
