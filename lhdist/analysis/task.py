"""What workers do with a chunk of paths: read it, and sum statistics over it.

Workers import this module, so it imports neither xarray nor the job reader.
"""

from collections.abc import Sequence, Set
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from lhdist.arrays import Floats, Ints
from lhdist.engine.task import Plan, name_excess, simulate_chunk
from lhdist.estimators.sum_tree import Node, SumTree
from lhdist.instruments.paths import Paths, PricingContext
from lhdist.schemes.base import ROUNDING
from lhdist.schemes.simulator import BLOCK, FLOORED
from lhdist.store.chunks import Chunks
from lhdist.store.layout import Layout

ParseContext = tuple[dict[str, Floats], Floats]
"""Quantities by name, each [time, path], and what floors added: [block, floored quantity, time]."""


@dataclass(frozen=True, eq=False)
class FromStore:
    """`times` are positions in the run's times. With `loadings`, "factors" is Σ loading_n U_n."""

    chunks: Chunks

    def read(
        self, chunk: int, names: Set[str], times: Ints, loadings: Floats | None = None
    ) -> ParseContext:
        record = self.chunks.record(chunk)
        if record is None:
            raise self.chunks.damaged(chunk)
        values = self.chunks.read(chunk, names, times) if names else {}
        if loadings is not None:
            values["factors"] = self.chunks.combine_factors(chunk, loadings, times)
        return values, record.excess[..., times]


@dataclass(frozen=True, eq=False)
class FromSeed:
    """Draws a chunk again, for a run with no store: its dataset lacks what the floors added."""

    plan: Plan

    def read(
        self, chunk: int, names: Set[str], times: Ints, loadings: Floats | None = None
    ) -> ParseContext:
        arrays, record = simulate_chunk(self.plan, chunk)
        kept = self.plan.layout.quantities
        values = {name: arrays["paths"][kept.index(name), times].astype(float) for name in names}
        if loadings is not None:
            values["factors"] = np.tensordot(loadings, arrays["factors"][:, times], 1)
        return values, record.excess[..., times]


@dataclass(frozen=True, eq=False)
class OtherWindow:
    """Gives the "vix" of another window, and its square before the floor as "vix_squared"."""

    reader: FromStore | FromSeed
    loadings: Floats
    levels: Floats

    def read(self, chunk: int, names: Set[str], times: Ints) -> ParseContext:
        values, excess = self.reader.read(chunk, names - {"vix"}, times, self.loadings)
        square = values.pop("factors") + self.levels[times, None]
        for block, added in enumerate(excess[:, FLOORED.index("vix_squared")]):
            added[:] = -np.minimum(square[:, block * BLOCK : (block + 1) * BLOCK], 0).mean(axis=1)
        return values | {"vix_squared": square, "vix": 100 * np.sqrt(square.clip(0))}, excess


Reader = FromStore | FromSeed | OtherWindow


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


PROBABILITIES = np.array([0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99])


@dataclass(frozen=True, eq=False)
class _OfQuantity:
    quantity: str

    @property
    def needs(self) -> set[str]:
        return {self.quantity}


@dataclass(frozen=True, eq=False)
class Spread:
    """A sample's size, its mean and its central moments."""

    count: Floats
    mean: Floats
    variance: Floats
    third: Floats
    fourth: Floats

    def stderr(self, mean: Floats | float = 0.0, variance: Floats | float = 0.0) -> Floats:
        """That of any function of the mean and the variance, given its slope in each."""
        scatter = mean**2 * self.variance + 2 * mean * variance * self.third
        scatter += variance**2 * (self.fourth - self.variance**2)
        return np.sqrt(np.maximum(scatter, 0.0) / (self.count - 1))


@dataclass(frozen=True, eq=False)
class Moments(_OfQuantity):
    """The moments of quantity^power, summed about a `centre` near its mean to keep their digits."""

    centre: Floats
    power: int = 1

    def sums(self, variants: Sequence[Paths]) -> Floats:
        gap = variants[0].values[self.quantity] ** self.power - self.centre[:, None]
        square, count = gap * gap, np.full(len(gap), gap.shape[1])
        higher = np.vecdot(square, gap), np.vecdot(square, square)
        return np.array([count, gap.sum(axis=1), square.sum(axis=1), *higher])

    def estimate(self, sums: Floats) -> Spread:
        m1, m2, m3, m4 = sums[1:] / sums[0]
        third = m3 - 3 * m1 * m2 + 2 * m1**3
        fourth = m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
        return Spread(sums[0], self.centre + m1, np.maximum(m2 - m1**2, 0.0), third, fourth)


class Quantiles(_OfQuantity):
    """The mean of the blocks' own quantiles, at PROBABILITIES.

    Its bias is below 1 / BLOCK in probability. The standard error comes from the quantiles that
    lie a block's standard error of probability to either side.
    """

    def sums(self, variants: Sequence[Paths]) -> Floats:
        ordered = np.sort(variants[0].values[self.quantity], axis=1)
        count, reach = ordered.shape[1], np.sqrt(PROBABILITIES * (1 - PROBABILITIES) / BLOCK)
        ranks = (PROBABILITIES + np.outer([-1, 0, 1], reach)) * count - 0.5
        found = np.array([np.interp(ranks, np.arange(count), row) for row in ordered])
        return count * found.swapaxes(0, 1)

    def estimate(self, sums: Floats, paths: int) -> tuple[Floats, Floats]:
        """The quantiles and their standard errors, each [time, probability]."""
        below, middle, above = sums / paths
        return middle, (above - below) / 2 * np.sqrt(BLOCK / paths)


class FloorCount:
    """On how many paths the VIX² of another window was negative."""

    @property
    def needs(self) -> set[str]:
        return {"vix"}

    def sums(self, variants: Sequence[Paths]) -> Floats:
        return (variants[0].values["vix_squared"] < -ROUNDING).sum(axis=1, dtype=float)
