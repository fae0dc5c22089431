"""Statistics that are summed over blocks of paths. Workers import this module, so it is light."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol, runtime_checkable

import numpy as np

from lhdist.arrays import Floats, Ints
from lhdist.estimators.book import BookEstimator
from lhdist.instruments.paths import Paths, in_market
from lhdist.schemes.base import ROUNDING
from lhdist.schemes.simulator import BLOCK

PROBABILITIES = np.array([0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99])

_BINS = 2048


class Statistic(Protocol):
    """Turns a block of paths into sums that merge by addition, as a `BookEstimator` does.

    If it has an attribute `blocks`, it is given only that many of the run's first blocks. If it
    has `watched_until`, they hold their steps up to that time.
    """

    @property
    def needs(self) -> set[str]:
        """The quantities that the statistic reads."""

    def sums(self, variants: Sequence[Paths]) -> Floats:
        """Return the sums of one block, which is `variants[0]`."""


@runtime_checkable
class ChunkStatistic(Protocol):
    """A statistic that takes a whole chunk at once, and finds its own times among the chunk's."""

    @property
    def needs(self) -> set[str]:
        """The quantities that the statistic reads."""

    def chunk_sums(self, chunk: Paths) -> Floats:
        """Return the chunk's sums. Its `floor_bias` is the mean over its blocks."""


@dataclass(frozen=True, eq=False)
class _OfQuantity:
    quantity: str

    @property
    def needs(self) -> set[str]:
        return {self.quantity}


@dataclass(frozen=True, eq=False)
class SampleMoments:
    """A sample's size, mean and central moments, at each time."""

    count: Floats
    mean: Floats
    variance: Floats
    third: Floats
    fourth: Floats

    def stderr(self, mean: Floats | float = 0.0, variance: Floats | float = 0.0) -> Floats:
        """Return the standard error of a function of the mean and variance, by the delta method.

        The arguments are the function's derivatives in the mean and in the variance.
        """
        total = mean**2 * self.variance + 2 * mean * variance * self.third
        total += variance**2 * (self.fourth - self.variance**2)
        return np.sqrt(np.maximum(total, 0.0) / (self.count - 1))


@dataclass(frozen=True, eq=False)
class Moments(_OfQuantity):
    """The first four moments of a quantity raised to a `power`.

    They are summed about a `centre` near the mean, so that no digits are lost to cancellation.
    """

    centre: Floats
    power: int = 1

    def sums(self, variants: Sequence[Paths]) -> Floats:
        gap = variants[0].values[self.quantity] ** self.power - self.centre[:, None]
        square, count = gap * gap, np.full(len(gap), gap.shape[1])
        higher = np.vecdot(square, gap), np.vecdot(square, square)
        return np.array([count, gap.sum(axis=1), square.sum(axis=1), *higher])

    def estimate(self, sums: Floats) -> SampleMoments:
        m1, m2, m3, m4 = sums[1:] / sums[0]
        third = m3 - 3 * m1 * m2 + 2 * m1**3
        fourth = m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
        return SampleMoments(sums[0], self.centre + m1, np.maximum(m2 - m1**2, 0.0), third, fourth)


class Quantiles(_OfQuantity):
    """The quantiles at `PROBABILITIES`, estimated by the mean of each block's own quantiles.

    The bias is below 1 / BLOCK in probability. The standard error comes from two more quantiles,
    whose probabilities lie one block's standard error to either side.
    """

    def sums(self, variants: Sequence[Paths]) -> Floats:
        values = variants[0].values[self.quantity]
        count, shift = values.shape[1], np.sqrt(PROBABILITIES * (1 - PROBABILITIES) / BLOCK)
        ranks = ((PROBABILITIES + np.outer([-1, 0, 1], shift)) * count - 0.5).clip(0, count - 1)
        neighbours = np.array([np.floor(ranks), np.ceil(ranks)], np.intp)
        below, above = np.stack([order_statistics(row, neighbours) for row in values], axis=1)
        return count * (below + ranks % 1 * (above - below)).swapaxes(0, 1)

    def estimate(self, sums: Floats, paths: int) -> tuple[Floats, Floats]:
        """Return the quantiles and their standard errors, each of shape [time, probability]."""
        below, middle, above = sums / paths
        return middle, (above - below) / 2 * np.sqrt(BLOCK / paths)


def order_statistics(values: Floats, ranks: Ints) -> Floats:
    """Return `np.sort(values)[ranks]`, sorting only the bins of a histogram that hold those ranks.

    The bins are narrowest at the low end, where the values of a skewed quantity crowd together.
    """
    low = values.min()
    spread = values.max() - low
    if not 0 < spread < np.inf:
        return np.sort(values)[ranks]
    bins = (_BINS * np.sqrt((values - low) / spread)).astype(np.intp)
    counts = np.bincount(bins)
    bin_of_rank = counts.cumsum().searchsorted(ranks, side="right")
    is_wanted = np.zeros(counts.size, bool)
    is_wanted[bin_of_rank] = True
    skipped = np.where(is_wanted, 0, counts).cumsum()
    return np.sort(values[is_wanted.take(bins)])[ranks - skipped[bin_of_rank]]


class FirstPaths(_OfQuantity):
    """The first five paths, of shape [time, path]. It is computed on the run's first block only."""

    blocks = 1

    def sums(self, variants: Sequence[Paths]) -> Floats:
        return variants[0].values[self.quantity][:, :5].copy()


class FloorCount(_OfQuantity):
    """The number of paths, at each time, on which a quantity is negative beyond rounding."""

    def sums(self, variants: Sequence[Paths]) -> Floats:
        return (variants[0].values[self.quantity] < -ROUNDING).sum(axis=1, dtype=float)


@dataclass(frozen=True, eq=False)
class AtAnotherSpot:
    """A book's sums on the first `blocks`, with the paths rescaled to the book's own market."""

    book: BookEstimator
    blocks: int

    @property
    def needs(self) -> set[str]:
        return self.book.needs

    @property
    def watched_until(self) -> float:
        return self.book.watched_until

    def sums(self, variants: Sequence[Paths]) -> Floats:
        paths, context = variants[0], self.book.context
        return self.book.sums([replace(in_market(paths, context.market), context=context)])
