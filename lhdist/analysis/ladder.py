"""A book's value against the spot, from stored paths.

The spot is its forward times a martingale that doesn't depend on it. So the paths under another
spot are the stored ones rescaled, and every rung of the ladder shares their noise.
"""

import numpy as np
import xarray as xr

from lhdist.analysis.reprice import book_estimator, with_book
from lhdist.analysis.scan import Analysis
from lhdist.analysis.source import PathSource
from lhdist.analysis.statistics import AtAnotherSpot
from lhdist.arrays import Floats
from lhdist.engine.plan import Plan
from lhdist.estimators.greeks import ON_SAME_PATHS
from lhdist.model.shock import Shock
from lhdist.schemes.simulator import BLOCK

MOVES = (-0.2, -0.1, -0.05, -0.02, 0.0, 0.02, 0.05, 0.1, 0.2)
"""The moves of the spot, as shares of it."""

_MAX_BLOCKS, _MAX_ROW_BLOCKS = 16, 1024  # A longer book takes fewer blocks, and at least one.


def plan_ladder(source: PathSource, plan: Plan) -> Analysis:
    """Plan the value and the delta of the job's book at each of the `MOVES`.

    The model and the dates stay as they are. The spot moves just after today's close, so it may
    touch a continuous barrier, but changes nothing that fixes, strikes or knocks at the close.
    """
    job, moves, rungs = source.job, [], []
    blocks = min(max(_MAX_ROW_BLOCKS // len(job.instruments), 1), _MAX_BLOCKS)
    for move in MOVES:
        shocked = job.moved(Shock(spot=move * job.market.spot))
        if (shocked.market.build().forward(source.grid.observed) <= 0).any():
            continue  # The cash dividends would be worth more than the spot.
        moved = with_book(source, plan, shocked)
        book = book_estimator(moved, job.instruments, greeks={"delta": ON_SAME_PATHS["delta"]})
        moves.append(move)
        rungs.append(AtAnotherSpot(book, blocks))

    def finish(*sums: Floats) -> xr.Dataset:
        estimates = [rung.book.estimate(each) for rung, each in zip(rungs, sums, strict=True)]
        spots = job.market.spot * (1 + np.array(moves))
        ladder = xr.Dataset(coords={"spot": spots, "move": ("spot", [f"{m:+.0%}" for m in moves])})
        for name, measure in (("value", "price"), ("delta", "delta")):
            ladder[name] = "spot", [each[measure].total for each in estimates]
            ladder[f"{name}_stderr"] = "spot", [each[measure].total_stderr for each in estimates]
        ladder["change"] = ladder["value"] - ladder["value"][moves.index(0.0)].item()
        return ladder.assign_attrs(paths=min(blocks * BLOCK, source.layout.paths))

    return Analysis(source, rungs[0].book.context.times, rungs, finish)
