"""Records that release 0.2.0 wrote. The archive is frozen: every release must take its sums.

For each job, it holds the sums of the first chunk, and the results that 0.2.0 drew from them.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from lhdist.engine.accumulator import Accumulator
from lhdist.engine.plan import simulate_chunk
from lhdist.engine.planning import make_plan
from lhdist.engine.results import price_table
from lhdist.errors import RunError
from lhdist.job.load import load_job
from tests.support import make_job

ARCHIVE = Path(__file__).with_name("records_0.2.0.npz")
RESULTS = ("price", "stderr", "total", "total_stderr")
MODEL = {"v0": 0.04, "theta": 0.04, "mean_reversion": 2, "vol_of_vol": 0.3, "hurst": 0.5}
JOBS = {  # ρ, the spot, and whether there are Greeks
    "correlated": (-0.7, 100, False),
    "uncorrelated": (0.0, 100, False),  # several controls are equal constants
    "greeks": (0.0, 100, True),
    "coinciding": (1e-18, 1, False),  # 0.2.0 merged controls whose keys differ
}


def book(spot):
    barrier = {"barrier": 0.85 * spot, "direction": "down", "knock": "out", "monitoring": 2}
    return [
        {"type": "asian_call", "expiry": 1, "strike": spot, "fixings": 2},
        {"type": "barrier_call", "expiry": 1, "strike": spot} | barrier,
        {"type": "put", "expiry": [0.5, 1], "strike": 0.95 * spot},
        {"type": "digital_call", "expiry": 1, "strike": 1.05 * spot},
        {"type": "forward_start_call", "expiry": 1, "start": 0.5, "strike": 1},
        {"type": "vix_call", "expiry": 0.5, "strike": 20},
        {"type": "volatility_swap", "expiry": 1},
    ]


def plan_of(name):
    rho, spot, greeks = JOBS[name]
    options = {"paths": 16_384, "chunk_paths": 8192, "scheme": "clp", "step": 0.5, "greeks": greeks}
    market = {"spot": spot, "rate": 0.03 if spot == 100 else 0.0}
    job = make_job(MODEL | {"rho": rho}, book(spot), market, {"keep_paths": False}, **options)
    return make_plan(load_job(job))


def results(plan, *records):
    totals = Accumulator(plan)
    for chunk, record in enumerate(records):
        totals.add(chunk, record)
    table = price_table(plan.book, totals.estimates())
    return np.hstack([table[name].data for name in RESULTS]), table["flag"].data.tolist()


@pytest.mark.parametrize("name", JOBS)
def test_a_released_record_is_read_and_extended(name):
    plan = plan_of(name)
    first, second = (simulate_chunk(plan, chunk)[1] for chunk in (0, 1))
    with np.load(ARCHIVE) as archive:
        released, expected = replace(first, sums=archive[f"{name}_sums"], version=0), archive[name]

    values, flags = results(plan, released)
    np.testing.assert_allclose(values, expected, rtol=1e-9)
    assert flags == ["rare"] * 2 + [""] * 6  # the record doesn't tell what those two sampled

    values, flags = results(plan, released, second)
    np.testing.assert_allclose(values, results(plan, first, second)[0], rtol=1e-7)
    assert flags == [""] * 8


def test_sums_that_fit_neither_layout_are_refused():
    plan = plan_of("correlated")
    record = simulate_chunk(plan, 0)[1]
    with pytest.raises(RunError, match="sums don't fit"):
        results(plan, replace(record, sums=record.sums[:, :-1], version=0))
