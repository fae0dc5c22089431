"""What Greeks cost, how much noise they have, and whether their standard errors can be trusted."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from lhdist.engine.plan import simulate_chunk
from lhdist.engine.planning import make_plan
from lhdist.job.load import load_job
from tests.benchmarks.measure import race
from tests.estimators import greeks_study
from tests.support import make_job

JOBS = Path(__file__).parents[2] / "jobs"
SEEDS = range(1, 201)


def cost():
    """CPU time of a chunk of vanillas with delta and gamma, over that without (target: 1.30)."""
    books = {
        "a smile of 6 options": ([1], [70, 80, 90, 100, 110, 120]),
        "a surface of 36 options": ([1 / 12, 0.25, 0.5, 1], list(range(80, 121, 5))),
    }
    for name, (expiries, strikes) in books.items():
        rows = [{"type": "call", "expiry": expiries, "strike": strikes}]
        options = {"store": {"keep_paths": False}, "step": "auto", "chunk_paths": 16_384}
        plans = [
            make_plan(load_job(make_job("rough", rows, greeks=greeks, **options)))
            for greeks in (False, ["delta", "gamma"])
        ]
        plain, with_greeks = race(*(partial(simulate_chunk, plan, 0) for plan in plans), rounds=9)
        yield f"{name}, {plans[0].grid.size} steps: {with_greeks / plain:.2f}"


def barrier_gamma():
    """Standard error of plain differences of 0.2%, over that of the smoothed gamma (target: 10)."""
    job = load_job(JOBS / "book.toml", {"simulation.greeks": ["gamma"]})
    barriers = [row for row in job.instruments if row.type.startswith("barrier")]
    daily = tuple(barriers[0].expiry * day / 252 for day in range(1, 253))
    for rows in (barriers, [replace(row, monitoring=daily) for row in barriers]):
        plan = make_plan(replace(job, instruments=tuple(rows)))
        blocks = [plan.simulate(index)[1] for index in range(4)]
        smoothed = plan.book.estimate(sum(map(plan.book.sums, blocks)))["gamma"].stderr
        plain = [greeks_study.plain_gamma_stderr(plan.book, paths) for (paths,) in blocks]
        ratios = np.linalg.norm(plain, axis=0) / len(blocks) / smoothed
        for row, ratio in zip(rows, ratios, strict=True):
            yield f"{row.direction} and {row.knock}, {len(row.monitoring)} dates: {ratio:.0f}"


def coverage():
    """Share of unflagged 95% intervals that hold the truth (target: 92%), and share unflagged."""
    for model in greeks_study.MODELS:
        for name, expiry in (("one week", 7 / 365), ("one year", 1)):
            plan = greeks_study.plan_of(model, expiry)
            yield f"{model}, {name}"
            yield from coverage_lines(plan, greeks_study.block_sums(plan, SEEDS))


def coverage_lines(plan, sums):
    noisy, trusted, covered = greeks_study.coverage(plan, sums)
    kinds = [row.id for row in plan.book.instruments]
    for names, others in ((kinds, (0, 1)), (plan.book.greeks, (0, 2))):
        counts = (each.sum(axis=others) for each in (noisy, trusted, trusted & covered))
        for name, every, unflagged, right in zip(names, *counts, strict=True):
            share = f"{right / unflagged:.1%}" if unflagged else "-"
            yield f"  {name:20}{share:>7} of {unflagged:5,} ({unflagged / max(every, 1):.0%})"
