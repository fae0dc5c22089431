"""Identities of barrier options, most of which hold only without jumps."""

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from tests.identities.harsh import (
    CARRY,
    EXPIRIES,
    MODELS,
    WITH_JUMPS,
    assert_is,
    few,
    is_trusted,
    job_of,
    results,
    stderr,
)
from tests.instruments.trades import trade


def barrier(side, direction, knock, level, expiry, strike, monitoring="continuous", **terms):
    terms |= {"direction": direction, "knock": knock, "barrier": level, "monitoring": monitoring}
    return trade(f"barrier_{side}", expiry, strike, **terms)


@few(5)
@given(MODELS, EXPIRIES, st.sampled_from([1.0, 0.1, 5.0]), st.booleans())
def test_a_knock_out_struck_at_its_barrier_is_worth_its_intrinsic_value(model, expiry, gap, reduce):
    book = [
        barrier("call", "down", "out", 100 - gap, expiry, 100 - gap),
        barrier("put", "up", "out", 100 + gap, expiry, 100 + gap),
    ]
    table = results(job_of(model, book, greeks="delta,vega", variance_reduction=reduce))
    assert is_trusted(table, "price").any()
    for name, expected in (("price", gap), ("delta", [1, -1]), ("vega", 0)):
        assert_is(table, name, expected)


@few(6)
@given(MODELS, EXPIRIES, st.booleans(), st.sampled_from([97.0, 104.0]), st.booleans())
@example(WITH_JUMPS, 1.0, False, 97.0, True)
def test_in_plus_out_is_the_vanilla_and_the_rebate(model, expiry, is_continuous, level, reduce):
    dates = "continuous" if is_continuous else (0.0, expiry / 3, expiry / 2)
    direction = "up" if level > 100 else "down"
    book = [
        barrier("put", direction, k, level, expiry, 101, dates, rebate=2) for k in ("in", "out")
    ]
    book += [trade("put", expiry, 101)]
    table = results(job_of(model, book, CARRY, greeks="delta,rate_rho", variance_reduction=reduce))
    cash = 2 * np.exp(-CARRY["rate"] * expiry)
    for name, expected in (("price", cash), ("delta", 0), ("rate_rho", -expiry * cash)):
        gap = table[name].data @ [1, 1, -1] - expected
        assert abs(gap) < 4 * stderr(table, name).sum() + 1e-6
    if not reduce:
        assert abs(table["price"].data @ [1, 1, -1] - cash) < 1e-9


@few(3)
@given(MODELS, EXPIRIES, st.booleans())
def test_a_note_that_is_never_called_is_a_bond_less_a_knock_in_put(model, expiry, reduce):
    terms = {"fixings": (expiry / 2, expiry), "autocall_barrier": (1e9,), "barrier": 98}
    note = trade("autocallable", expiry, 100, monitoring="continuous", **terms)
    book = [note, barrier("put", "down", "in", 98, expiry, 100)]
    table = results(job_of(model, book, CARRY, greeks="delta,vega", variance_reduction=reduce))
    for name, bond in (("price", np.exp(-CARRY["rate"] * expiry)), ("delta", 0), ("vega", 0)):
        gap = table[name].data @ [1, 0.01] - bond
        assert abs(gap) < 4 * stderr(table, name) @ [1, 0.01] + 1e-6
