"""Every estimator of a contract has the mean of its cash flows, and Greeks are its derivatives."""

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from lhdist.engine.planning import make_plan
from lhdist.instruments.history import with_history
from lhdist.variance_reduction.base import PathPricer
from lhdist.variance_reduction.registry import PRICERS
from tests.identities.books import every_type
from tests.identities.harsh import (
    CARRY,
    EXPIRIES,
    MODELS,
    WITH_FLOOR,
    WITH_JUMPS,
    assert_is,
    few,
    has_jumps,
    job_of,
    results,
    stderr,
)
from tests.instruments.trades import trade


def on_each_path(sample):
    return sample.discount * (sample.flows(slice(None)) + np.reshape(sample.constant, (-1, 1)))


@few(8)
@given(MODELS, EXPIRIES, st.sampled_from([0.0, -1.0]), st.booleans())
@example(WITH_JUMPS, 1.0, 0.0, False)
@example(WITH_FLOOR, 0.25, -1.0, True)
def test_variance_reduction_keeps_the_mean_of_the_cash_flows(model, end, start, fixes_today):
    book = every_type(end, start, fixes_today, has_jumps(model))
    plan = make_plan(job_of(model, book, CARRY))
    (paths,), context = plan.simulate(0)[1], plan.book.context
    for group in plan.book.groups:
        pricer, rows = group.pricer, [book[row] for row in group.rows if row < len(book)]
        if not (rows and type(pricer) is PRICERS.get(type(pricer.payoff))):
            continue
        if all(row.type in pricer.payoff.types for row in rows) and len(rows) == group.rows.size:
            contract = type(pricer.payoff)(rows)
        else:  # It has become another contract, or has rows for the implied vols of VIX options.
            contract = pricer.payoff
        cash = on_each_path(PathPricer(contract, context).evaluate(paths))
        for sampler in (pricer.plain, pricer.reduced, pricer.smoothed):
            gaps = on_each_path(pricer.evaluate(paths, sampler)) - cash
            noise = np.maximum(gaps.std(axis=1), cash.std(axis=1) / 4) / np.sqrt(len(paths))
            unseen = 2 * (abs(cash).max() + 1) / len(paths)  # a rare event that no path has met
            assert (abs(gaps.mean(axis=1)) <= 4 * noise + unseen).all(), (rows[0], sampler.__name__)
        for control in pricer.reduced(with_history(paths, pricer.terms)).all_controls():
            noise = (control.values.std() + 2 * control.jump / 90) / np.sqrt(len(paths))
            assert abs(control.values.mean()) < 5 * noise + 1e-9, (rows[0], control.key)


@few(3)
@given(MODELS, EXPIRIES, st.booleans())
@example(WITH_FLOOR, 0.25, True)
def test_a_greek_agrees_with_bumping_the_job_and_running_again(model, end, reduce):
    """A forward has no noise to cover the error of these bumps. Its Greeks have formulas."""
    book = [
        each
        for each in every_type(end, -1.0, False, has_jumps(model))
        if (each.type != "cliquet" or reduce) and each.type not in ("forward", "future")
    ]
    job = job_of(model, book, CARRY, variance_reduction=reduce)
    table = results(job.replace({"simulation.greeks": "delta,rate_rho"}))
    size = 0.05 * np.sqrt(model["v0"] * end)
    for name, key, value, bump in (
        ("delta", "spot", 100, 100 * size),
        ("rate_rho", "rate", CARRY["rate"], size / end),
    ):
        up, down = (results(job.replace({f"market.{key}": value + h})) for h in (bump, -bump))
        noise = np.where((up["flag"] == "") & (down["flag"] == ""), stderr(up, "price"), np.inf)
        assert_is(table, name, (up["price"] - down["price"]).data / (2 * bump), noise / bump / 2)


@few(4)
@given(MODELS, EXPIRIES, st.sampled_from([0.0, 0.08, 0.5]))
@example(WITH_FLOOR, 0.25, 0.08)
def test_an_american_option_has_a_delta_within_one_and_is_worth_the_european(model, end, dividend):
    sides = [(kind, strike) for kind in ("call", "put") for strike in (88, 112)]
    book = [trade(kind, min(end, 0.5), strike, exercise="american") for kind, strike in sides]
    book += [trade(kind, min(end, 0.5), strike) for kind, strike in sides]
    table = results(job_of(model, book, {"rate": 0.05, "dividend": dividend}, greeks="delta"))
    american, european = np.split(table["price"].data, 2)
    assert (american >= european - 4 * np.nan_to_num(stderr(table, "price")[4:]) - 0.01).all()
    assert (american >= [12, 0, 0, 12]).all()
    assert (abs(table["delta"][:4]) <= 1 + 1e-9).all()
