"""Black's formula at many strikes, as a series that separates the strike from the path.

Paths whose lognormal laws are alike form a cell. Let m and s be the mean and the standard deviation
of the log at a cell's centre, and let a path's own log have the mean m + δs and the variance
(1 + ε)s². A price B solves the heat equation in the mean and the variance, so on that path it is

    Σ aₙ · sⁿ ∂ⁿB/∂mⁿ,   where   Σ aₙ tⁿ = exp(δt + εt²/2).

This is the Gram-Charlier series. The aₙ depend only on the path, and the derivatives only on the
cell and the strike. So the cost of a sum over the paths hardly grows with the number of strikes.
"""

import math

import numpy as np

from lhdist.arrays import Floats, Ints
from lhdist.instruments.conditional import Lognormal
from lhdist.instruments.strip import LEAST_STRIKE, TABLE_LIMIT, Strip

TERMS = 24

_STD_RATIO = 1.2  # The most by which s varies within a cell, which keeps |ε| under 0.19.
_CELL_WIDTH = 1.5  # About the most by which m varies within a cell, in units of s.
_LEAST_STRIKES, _LEAST_PATHS_PER_CELL = 32, 64  # With fewer, it is faster to price each path.


class ManyOptions:
    """The `Flows` of many calls and puts on one law, which are faster to sum once expanded."""

    def __init__(self, law: Lognormal, strikes: Floats, sides: Ints) -> None:
        self.law, self.strikes, self.sides = law, strikes, sides
        self._strip = Strip(law)

    def __call__(self, rows: slice) -> Floats:
        return self._strip.option(self.strikes[rows], self.sides[rows])

    def expand(self) -> "Expansion | None":
        """Return the series, or None if it would save no time, as when ρ is close to ±1."""
        if self.strikes.size < _LEAST_STRIKES:
            return None
        means, step = self.law.log_mean, math.log(_STD_RATIO)
        levels = np.round(np.log(self.law.log_std) / step)
        places = np.floor((means - means[0]) / (_CELL_WIDTH * np.exp(levels * step)))
        cells = (levels - levels.min()) * (np.ptp(places) + 1) + (places - places.min())
        if not cells.max() < 2**15:  # NumPy sorts integers of 16 bits in linear time.
            return None
        cells = cells.astype(np.int16)
        counts = np.bincount(cells)
        if np.count_nonzero(counts) * _LEAST_PATHS_PER_CELL > cells.size:
            return None
        return Expansion(self, np.argsort(cells, kind="stable"), counts[counts > 0])


class Expansion:
    """The series of some options, on paths that are sorted into cells.

    Attributes
    ----------
    order
        The paths, cell by cell. Within a cell they keep their order.
    edges
        The position in `order` at which each cell starts, and then the number of paths.
    terms
        The aₙ, as [n, position in `order`].
    """

    def __init__(self, options: ManyOptions, order: Ints, counts: Ints) -> None:
        self._options, self.order, self.edges = options, order, np.append(0, counts.cumsum())
        means, stds = options.law.log_mean[order], options.law.log_std[order]
        self._lowest = (means - TABLE_LIMIT * stds).min()
        self._highest = (means + (TABLE_LIMIT + stds) * stds).max()
        self._mean, self._std = self._centres(means), np.sqrt(self._centres(stds**2))

        std = self._std.repeat(counts)
        delta, epsilon = (means - self._mean.repeat(counts)) / std, (stds / std) ** 2 - 1
        self.terms = terms = np.empty((TERMS, order.size))
        terms[0], terms[1] = 1.0, delta
        for n in range(2, TERMS):
            np.multiply(delta * terms[n - 1] + epsilon * terms[n - 2], 1 / n, out=terms[n])

    def coefficients(self, rows: slice) -> Floats:
        """Return sⁿ ∂ⁿB/∂mⁿ as [cell, n, row]. As in a `Strip`, B is 0 far beyond every path."""
        from scipy.special import ndtr  # a slow import, which most workers don't need

        strikes, sides, std = self._options.strikes[rows], self._options.sides[rows], self._std
        log_strikes = np.log(np.maximum(strikes, LEAST_STRIKE))
        d2 = (self._mean - log_strikes) / std
        asset = sides * np.exp(self._mean + std**2 / 2) * ndtr(sides * (d2 + std))
        result = np.empty((TERMS, *d2.shape))
        result[0], result[1] = asset - sides * strikes * ndtr(sides * d2), std * asset
        # The derivatives of Ksφ(d₂) in d₂, for the normal density φ, obey Hermite's recurrence.
        previous, derivative = 0.0, strikes * std * np.exp(-(d2**2) / 2) / math.sqrt(2 * math.pi)
        for n in range(TERMS - 2):
            result[n + 2] = std * result[n + 1] + derivative
            previous, derivative = derivative, -n * previous - d2 * derivative
        is_beyond = np.where(sides > 0, log_strikes > self._highest, log_strikes < self._lowest)
        result[..., is_beyond] = 0.0
        return result.swapaxes(0, 1)

    def _centres(self, values: Floats) -> Floats:
        """Return the middle of each cell's range, as a column."""
        least, most = (each.reduceat(values, self.edges[:-1]) for each in (np.minimum, np.maximum))
        return (least + most)[:, None] / 2
