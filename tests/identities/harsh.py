"""Harsh models, and the results of trades on one block of their paths."""

from dataclasses import replace

import numpy as np
from hypothesis import Phase, settings
from hypothesis import strategies as st

from lhdist.engine.planning import make_plan
from lhdist.engine.results import price_table
from lhdist.engine.training import trained
from lhdist.job.load import load_job
from tests.support import make_job


def few(count):
    """Each example is a simulation, so there are few of them and a failure is not shrunk."""
    return settings(max_examples=count, phases=[Phase.explicit, Phase.generate])


def model(hurst, vol_of_vol, rho, v0=0.03, mean_reversion=0.5):
    lift = {"factors": 10, "ratio": 4} if hurst < 0.5 else {}
    values = {"hurst": hurst, "vol_of_vol": vol_of_vol, "rho": rho, "v0": v0, "theta": 0.04}
    return values | {"mean_reversion": mean_reversion} | lift


MODELS = st.one_of(
    st.builds(
        model,
        hurst=st.sampled_from([0.03, 0.1, 0.3]),
        vol_of_vol=st.sampled_from([0.5, 0.2]),
        rho=st.sampled_from([-0.9, -0.6, -1.0]),
        v0=st.sampled_from([0.03, 0.01, 0.15]),
        mean_reversion=st.sampled_from([0.0, 1.0]),
    ),
    st.builds(model, st.just(0.5), st.sampled_from([1.5, 0.6]), st.sampled_from([-0.9, -0.5])),
)
JUMPS = {"jump_vol_of_vol": 2.0, "jump_size": 2.5, "jump_leverage": 0.3}
WITH_JUMPS = model(0.1, 0.2, -0.9) | JUMPS
WITH_FLOOR = model(0.5, 0.6, -1.0) | JUMPS | {"variance_floor": 0.008}
EXPIRIES = st.sampled_from([4.0, 1.0, 0.25, 3 / 365])
CARRY = {"rate": 0.05, "dividend": 0.02}


def has_jumps(model):
    return "jump_size" in model


def job_of(model, trades, market=None, **simulation):
    options = {"paths": 8192, "step": "auto", "refine": 0.5, "horizon": 1} | simulation
    job = load_job(make_job(model, [], market, {"keep_paths": False}, **options))
    return replace(job, instruments=tuple(trades)).replace({"simulation.horizon": None})


def results(job):
    plan = trained(make_plan(job))
    sums = plan.book.sums(plan.simulate(0)[1])
    return price_table(plan.book, plan.book.estimate(sums))


def stderr(table, name):
    return table["stderr" if name == "price" else f"{name}_stderr"].data


def is_trusted(table, name):
    """A Greek that is flagged as noisy still has a standard error that holds."""
    return np.isin(table["flag" if name == "price" else f"{name}_flag"].data, ["", "noisy"])


def assert_is(table, name, expected, noise=0.0, slack=1e-7):
    """Every unflagged row must be within four standard errors, of its own and of the `noise`."""
    gap = abs(table[name].data - expected) - slack * (1 + abs(np.asarray(expected)))
    is_wrong = is_trusted(table, name) & ~(gap <= 4 * (stderr(table, name) + noise))
    assert not is_wrong.any(), (name, table["type"].data[is_wrong], table[name].data, expected)


def assert_agree(table, other, name, slack=1e-7):
    noise = np.where(is_trusted(other, name), stderr(other, name), np.inf)
    assert_is(table, name, other[name].data, noise, slack)
