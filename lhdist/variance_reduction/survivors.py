"""Paths that are conditioned to survive each date in turn (Glasserman and Staum, 2001).

Given X and Z, each increment of the log-spot is Gaussian. So the probability of staying between two
levels is known, and a path can be drawn from the law of those that do. It carries the product of
these probabilities as its weight. Each draw is the same quantile of that law as the plain path's
draw is of the whole law, so no new random numbers are needed. A payoff's jumps at those levels then
become smooth changes of the weight.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf, log

import numpy as np

from lhdist.arrays import Floats
from lhdist.instruments.paths import Paths
from lhdist.variance_reduction.conditional import Lognormal, log_spot_law, normal_cdf

_FAR = 6.5  # A level that is this many standard deviations away is never met.
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Period:
    """The log-spot's increment on each path, which is `mean + std * shock` given X and Z."""

    mean: Floats
    std: Floats
    shock: Floats


def periods_through(paths: Paths, dates: Sequence[float] | Floats) -> list[Period]:
    """Return the periods from today through each of the future `dates`."""
    times = [0.0, *dates]
    log_forwards, variances = (np.diff(each, axis=0) for each in log_spot_law(paths, times))
    means, stds = log_forwards - variances / 2, np.sqrt(variances.clip(1e-30))
    moves = np.diff(np.log(paths.spot(times).clip(_TINY)), axis=0)
    return list(map(Period, means, stds, ((moves - means) / stds).clip(-_FAR, _FAR)))


@dataclass(frozen=True, eq=False)
class Survivors:
    """The log-spot of each conditioned path on one date, and its weight."""

    log_spot: Floats
    weight: Floats

    @classmethod
    def today(cls, paths: Paths) -> "Survivors":
        return cls(np.log(paths.spot(0.0)), np.ones(len(paths)))

    def times(self, amount: float) -> "Survivors":
        """Return the same paths, with their weights multiplied by an amount."""
        return replace(self, weight=amount * self.weight)

    def law(self, period: Period) -> Lognormal:
        """Return the law of the spot at the end of the next period."""
        return Lognormal.of(self.log_spot + period.mean + period.std**2 / 2, period.std**2)

    def weight_above(self, period: Period, level: float) -> Floats:
        """Return the part of each weight that ends the next period above a level."""
        return self.weight * normal_cdf(self._shock_to(period, level), -1.0)

    def after(self, period: Period, low: float = 0.0, high: float = inf) -> "Survivors":
        """Return the paths at the end of the next period, if they stay between the two levels."""
        from scipy.special import ndtri  # a slow import, which most jobs don't need

        shock, weight = period.shock, self.weight
        if low > 0 or high < inf:
            least, most = self._shock_to(period, low), self._shock_to(period, max(low, high))
            (near,) = np.nonzero((least > -_FAR) | (most < _FAR))
            below = normal_cdf(least[near])
            inside = np.maximum(normal_cdf(most[near]) - below, 0.0)
            shock, weight = shock.copy(), weight.copy()
            quantile = below + inside * normal_cdf(shock[near])
            shock[near] = ndtri(quantile.clip(1e-16, 1 - 1e-16))
            weight[near] *= inside
        return Survivors(self.log_spot + period.mean + period.std * shock, weight)

    def _shock_to(self, period: Period, level: float) -> Floats:
        """Return the shock that would take each path to a level."""
        return (log(min(max(level, _TINY), 1 / _TINY)) - self.log_spot - period.mean) / period.std
