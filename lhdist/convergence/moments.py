"""E[X] and Var X as two more rows of a book. This module stays light, since workers import it."""

from dataclasses import dataclass

import numpy as np

from lhdist.arrays import Floats
from lhdist.instruments.custom import CustomPayoff
from lhdist.instruments.paths import Paths
from lhdist.instruments.terms import Instrument

MOMENTS = ("E[X]", "Var X")


@dataclass(frozen=True)
class MomentTargets:
    """The moments at the `horizon`, where X has the exact `mean` and cash the `discount`."""

    horizon: float
    mean: float
    discount: float

    @property
    def swap(self) -> Instrument:
        """The one payoff that doesn't take X as a control, and so can't echo its known mean."""
        return Instrument(MOMENTS[0], "variance_swap", self.horizon, quantity=0.0)

    @property
    def square(self) -> CustomPayoff:
        return CustomPayoff(MOMENTS[1], self._squared_deviation, [self.horizon], quantity=0.0)

    def read(self, prices: Floats, stderrs: Floats) -> tuple[Floats, Floats]:
        """The moments and their standard errors, from those of the swap and the square.

        The square is taken about the exact mean, so it holds the scheme's squared bias too. The
        two noises are added, which is safe whatever their correlation.
        """
        scale = np.array([self.horizon, 1.0]) / self.discount
        (mean, square), (mean_noise, square_noise) = prices * scale, stderrs * scale
        bias = mean - self.mean
        return (
            np.array([mean, max(square - bias**2, 0.0)]),
            np.array([mean_noise, square_noise + 2 * abs(bias) * mean_noise]),
        )

    def _squared_deviation(self, paths: Paths) -> Floats:
        return (paths.integrated_variance(self.horizon) - self.mean) ** 2
