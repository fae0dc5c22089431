"""Black's formula at many strikes, as a series that separates the strike from the path.

Paths whose lognormal laws are alike form a cell. Let m and s be the mean and the standard deviation
of the log at a cell's centre, and let a path's own log have the mean m + δs and the variance
(1 + ε)s². A price B solves the heat equation in the mean and the variance, so on that path it is

    Σ aₙ · sⁿ ∂ⁿB/∂mⁿ,   where   Σ aₙ tⁿ = exp(δt + εt²/2).

This is the Gram-Charlier series. The aₙ depend only on the path, and the derivatives only on the
cell and the strike.
"""

import math
from functools import cached_property

import numpy as np

from lhdist.arrays import Floats, Ints
from lhdist.variance_reduction.conditional import Lognormal
from lhdist.variance_reduction.expansion import LEAST_STRIKES, Expandable, Expansion, well_filled
from lhdist.variance_reduction.strip import LEAST_STRIKE, TABLE_LIMIT, Strip

_STD_RATIO = 1.2  # The most by which s varies within a cell, which keeps |ε| under 0.19.
_CELL_WIDTH = 1.5  # About the most by which m varies within a cell, in units of s.


class LognormalOptions(Expandable):
    """The flows of many calls and puts, given a lognormal law for each path."""

    def __init__(self, law: Lognormal, strikes: Floats, sides: Ints) -> None:
        self.law, self.strikes, self.sides = law, strikes, sides

    def __call__(self, rows: slice) -> Floats:
        return self._strip.option(self.strikes[rows], self.sides[rows])

    @cached_property
    def _strip(self) -> Strip:
        return Strip(self.law)

    def expand(self) -> Expansion | None:
        """Return the series, unless too few laws are alike, as when ρ is close to ±1."""
        if self.strikes.size < LEAST_STRIKES:
            return None
        means, step = self.law.log_mean, math.log(_STD_RATIO)
        levels = np.round(np.log(self.law.log_std) / step)
        places = np.floor((means - means[0]) / (_CELL_WIDTH * np.exp(levels * step)))
        cells = well_filled((levels - levels.min()) * (np.ptp(places) + 1) + places - places.min())
        return None if cells is None else _GramCharlier(self, cells)


class _GramCharlier(Expansion):
    size, error_terms = 24, 2

    def __init__(self, options: LognormalOptions, cells: Ints) -> None:
        super().__init__(cells)
        self._options = options
        self._means = means = options.law.log_mean[self.order]
        self._stds = stds = options.law.log_std[self.order]
        self._mean, self._std = self.centres(means), np.sqrt(self.centres(stds**2))
        self._lowest = (means - TABLE_LIMIT * stds).min()
        self._highest = (means + (TABLE_LIMIT + stds) * stds).max()

    def write_terms(self, out: Floats) -> None:
        """Write the aₙ, for which n·aₙ = δ·aₙ₋₁ + ε·aₙ₋₂."""
        mean, std = self._mean.repeat(self.counts), self._std.repeat(self.counts)
        delta, epsilon = (self._means - mean) / std, (self._stds / std) ** 2 - 1
        out[0], out[1] = 1.0, delta
        for n in range(2, self.size):
            term = delta * out[n - 1]
            term += epsilon * out[n - 2]
            np.multiply(term, 1 / n, out=out[n])

    def coefficients(self, rows: slice) -> Floats:
        """Return sⁿ ∂ⁿB/∂mⁿ. As in a `Strip`, an option far beyond every path is worth nothing."""
        from scipy.special import ndtr  # a slow import, which most workers don't need

        strikes, sides = self._options.strikes[rows], self._options.sides[rows]
        log_strikes = np.log(np.maximum(strikes, LEAST_STRIKE))
        is_reached = np.where(sides > 0, log_strikes <= self._highest, log_strikes >= self._lowest)
        forward, strikes = np.exp(self._mean + self._std**2 / 2) * is_reached, strikes * is_reached
        std = self._std.repeat(strikes.size, axis=1)
        d2 = (self._mean - log_strikes) / std
        asset = sides * forward * ndtr(sides * (d2 + std))
        result = [asset - sides * strikes * ndtr(sides * d2), std * asset]
        # The derivatives of Ksφ(d₂) in d₂, for the normal density φ, obey Hermite's recurrence.
        previous, derivative = 0.0, strikes * std * np.exp(-(d2**2) / 2) / math.sqrt(2 * math.pi)
        for n in range(self.size - 2):
            result.append(std * result[-1] + derivative)
            previous, derivative = derivative, -n * previous - d2 * derivative
        return np.stack(result, axis=1)
