"""The `rare` flag, from the money out to where no path pays."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from lhdist.engine.plan import simulate_chunk
from lhdist.engine.planning import make_plan
from lhdist.engine.results import price_table
from lhdist.instruments.base import CALL
from lhdist.instruments.registry import PAYOFFS
from lhdist.job.load import load_job
from tests.support import make_job, price_here, price_seeds

HESTON = {"v0": 0.04, "theta": 0.04, "mean_reversion": 2, "vol_of_vol": 0.5, "rho": -0.3}
MARKETS = {  # the model, the expiry, and about the spot's volatility
    "rough, a year": ("rough", 1.0, 0.14),
    "rough, a week": ("rough", 0.02, 0.14),
    "Heston, a year": (HESTON | {"hurst": 0.5}, 1.0, 0.2),
}
CASES = {  # The default scheme has more control variates.
    f"{name}, {scheme}": (*market, scheme)
    for name, market in MARKETS.items()
    for scheme in ("clp", "clp-relaxed")
}
PATHS, SEEDS = 32_768, range(20)
ORDINARY, WINGS = [-1.5, 0, 1], [-11, -9, -7, -5, 2.5, 3, 4, 5]  # in standard deviations


def book(expiry, vol):
    """Each payoff at ordinary strikes and in both wings. The id tells which."""
    spread = vol * expiry**0.5

    def rows(kind, ordinary, wings, **terms):
        return [
            {"id": name, "type": kind, "expiry": expiry, "strike": list(strikes)} | terms
            for name, strikes in (("ordinary", ordinary), ("wing", wings))
        ]

    def spot_rows(kind, width=1.0, level=100, **terms):
        strikes = (level * np.exp(width * spread * np.array(x)) for x in (ORDINARY, WINGS))
        return rows(kind, *strikes, **terms)

    def barrier(direction, knock, distance):
        level = float(100 * np.exp(distance * spread))
        return {"barrier": level, "direction": direction, "knock": knock, "monitoring": 2}

    variances = vol**2 * np.array([0.8, 1.3]), vol**2 * np.array([0.02, 0.1, 6, 10, 15, 25])
    vix = 100 * vol * np.array([0.9, 1.2]), 100 * vol * np.array([0.1, 0.3, 2.5, 3.2, 4, 6])
    return [
        *spot_rows("call"),
        *spot_rows("digital_put"),
        *spot_rows("asian_call", 0.7, fixings=2),
        *spot_rows("asian_put", 0.7, fixings=2, average="geometric"),
        *spot_rows("asian_call", fixings=1, average="geometric"),
        *spot_rows("forward_start_put", 0.7, level=1, start=expiry / 2),
        *spot_rows("barrier_call", **barrier("up", "out", 5)),
        *spot_rows("barrier_put", **barrier("down", "in", -1)),
        *rows("vix_call", *vix),
        *rows("vix_put", *vix),
        *rows("variance_call", *variances),
        *rows("variance_put", *variances, fixings=2),
    ]


@cache
def runs(case):
    """Each seed's prices, and the reference: the prices from all the seeds' paths together.

    The draws are frozen at those of `sampling_version` 2, which have the law of the later ones.
    With either, about one seed in thirty has a price beyond four standard errors, so a fresh sample
    of twenty would fail by chance as often as not.
    """
    model, expiry, vol, scheme = CASES[case]
    options = {"paths": PATHS, "chunk_paths": PATHS, "scheme": scheme, "step": expiry / 2}
    job = load_job(make_job(model, book(expiry, vol), None, {"keep_paths": False}, **options))
    plan = make_plan(replace(job, sampling_version=2))
    sums = [simulate_chunk(replace(plan, seed=seed), 0)[1].sums[0] for seed in SEEDS]
    *tables, reference = (
        price_table(plan.book, plan.book.estimate(each)) for each in [*sums, sum(sums)]
    )
    columns = ("price", "stderr", "flag")
    return {name: np.array([table[name].data for table in tables]) for name in columns}, reference


@pytest.mark.parametrize("case", CASES)
def test_unflagged_prices_are_within_four_standard_errors(case):
    seeds, reference = runs(case)
    errors = abs(seeds["price"] - reference["price"].data)
    wrong = (errors > 4 * seeds["stderr"]) & (seeds["flag"] == "")
    kinds, strikes = reference["type"].data, reference["strike"].data
    assert [(seed, kinds[row], strikes[row]) for seed, row in np.argwhere(wrong)] == []


@pytest.mark.parametrize("case", CASES)
def test_ordinary_prices_are_never_flagged(case):
    seeds, reference = runs(case)
    assert (seeds["flag"][:, reference["id"].data == "ordinary"] == "").all()


@pytest.mark.parametrize("case", CASES)
def test_the_wings_of_every_option_reach_past_the_flag(case):
    """Otherwise the test of the standard errors would not come near the flag's threshold."""
    seeds, reference = runs(case)
    flagged = reference["type"].data[(seeds["flag"] == "rare").any(axis=0)]
    options = {payoff for payoff in PAYOFFS.values() if CALL in payoff.types.values()}
    assert {PAYOFFS[kind] for kind in flagged} == options


def test_an_asian_is_flagged_if_only_its_geometric_part_is_sampled():
    """At 140 most seeds give about 1.9e-5 ± 3e-7, where 6e7 paths give 3.2e-5."""
    model = {"v0": 0.02, "theta": 0.02, "mean_reversion": 0.3, "vol_of_vol": 0.3, "rho": -0.7}
    model |= {"hurst": 0.1, "factors": 20, "ratio": 2.5}
    asians = [{"type": "asian_call", "expiry": 1, "strike": [110, 140], "fixings": 12}]
    job = make_job(model, asians, paths=100_000, scheme="clp", step="1/12")
    for prices in price_seeds(job, range(3)):
        assert prices["flag"].to_numpy().tolist() == ["", "rare"]


def test_an_asian_with_one_fixing_is_judged_as_the_call_that_it_is():
    call = {"type": "call", "expiry": 1, "strike": 140}
    job = make_job("rough", [call, call | {"type": "asian_call", "fixings": 1}], scheme="clp")
    prices = price_here(job)
    assert abs(prices["price"][1] - prices["price"][0]) < prices["stderr"][0]
    assert (prices["flag"] == "").all()
