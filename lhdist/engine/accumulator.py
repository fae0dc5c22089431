"""The running totals of a run, in memory that doesn't grow with its chunks."""

import numpy as np

from lhdist.arrays import Floats
from lhdist.engine.old_records import translated
from lhdist.engine.plan import Plan
from lhdist.estimators.estimator import Estimate
from lhdist.estimators.sum_tree import Node, SumTree
from lhdist.schemes.base import GUARDS
from lhdist.schemes.simulator import BLOCK
from lhdist.store.records import Record


class Accumulator:
    """Adds up the records of a run's chunks."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.paths = self.chunks = 0
        self.cpu_seconds = 0.0
        self.events = np.zeros((len(plan.layout.times), len(GUARDS)), np.intp)
        self.sentinel_sums, self.coarse_sums = np.empty(0), np.empty(0)
        self.first_excess: Floats | None = None  # of the first block, if it is whole and kept
        self._tree = SumTree()

    def add(self, chunk: int, record: Record) -> None:
        """Add one chunk's record. Chunks must be added in order."""
        record = translated(self.plan, chunk, record)
        self._tree.extend(map(Node, *record.spans.T.tolist(), record.sums))
        self.paths += len(self.plan.layout.rows(chunk))
        self.chunks += 1
        self.cpu_seconds += float(record.cpu_seconds)
        self.events += record.events
        if chunk == 0 and self.paths >= BLOCK and record.excess.size:
            self.first_excess = record.excess[0]
        self.sentinel_sums = _added(self.sentinel_sums, record.sentinel_sums)
        self.coarse_sums = _added(self.coarse_sums, record.coarse_sums)

    def estimates(self) -> dict[str, Estimate]:
        """Return the price from the paths so far, and each Greek unless its sums are unknown."""
        book, sums = self.plan.book, self._tree.total()
        return {"price": book.estimate_prices(sums)} if np.isnan(sums[-1]) else book.estimate(sums)

    def price_estimate(self) -> Estimate:
        """Return the price alone."""
        return self.plan.book.estimate_prices(self._tree.total())

    def worst_stderr(self) -> float:
        """Return the largest standard error among the instruments that some path has reached."""
        price, rows = self.price_estimate(), slice(len(self.plan.book.instruments))
        reached = price.effective_paths[rows] > 0
        return float(price.stderr[rows][reached].max()) if reached.any() else np.inf


def _added(total: Floats, sums: Floats) -> Floats:
    """Add sums that a record may lack, in which case they are empty."""
    return total + sums if total.size and sums.size else np.append(total, sums)
