"""What workers do with a chunk of paths. This module stays light, since every worker imports it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from lhdist.analysis.readers import Reader
from lhdist.arrays import Floats, Ints
from lhdist.engine.plan import name_excess
from lhdist.estimators.sum_tree import Node, SumTree
from lhdist.instruments.paths import Paths, PricingContext
from lhdist.schemes.simulator import BLOCK
from lhdist.store.layout import Layout


class Statistic(Protocol):
    """Whatever turns a block into sums that merge by addition, as a `BookEstimator` does."""

    @property
    def needs(self) -> set[str]: ...

    def sums(self, variants: Sequence[Paths]) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Summing:
    """Each statistic's sums over one chunk. `times` are the setting's positions in the run's."""

    reader: Reader
    layout: Layout
    times: Ints
    setting: PricingContext
    statistics: Sequence[Statistic]

    @property
    def needs(self) -> set[str]:
        return set().union(*(statistic.needs for statistic in self.statistics))

    def __call__(self, chunk: int) -> list[list[Node]]:
        values, excesses = self.reader.read(chunk, self.needs, self.times)
        first, trees = self.layout.rows(chunk).start // BLOCK, [SumTree() for _ in self.statistics]
        for offset, excess in enumerate(excesses):
            rows = slice(offset * BLOCK, (offset + 1) * BLOCK)
            # Contiguous, or `np.take` would copy every time's row to give a payoff one of them.
            block = {name: array[:, rows].copy() for name, array in values.items()}
            paths = Paths(self.setting, block, name_excess(excess))
            for tree, statistic in zip(trees, self.statistics, strict=True):
                tree.extend([Node(first + offset, 1, statistic.sums([paths]))])
        return [tree.nodes for tree in trees]
