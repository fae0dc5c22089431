"""Mergeable statistics of one quantity at each time. Workers import this, so it stays light."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lhdist.arrays import Floats
from lhdist.instruments.paths import Paths
from lhdist.schemes.base import ROUNDING
from lhdist.schemes.simulator import BLOCK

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
