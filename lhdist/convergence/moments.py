"""E[X] and Var X, estimated as two extra rows of a book. X is the integrated variance.

Workers import this module, so it imports neither xarray nor the job reader.
"""

from dataclasses import dataclass

import numpy as np

from lhdist.arrays import Floats
from lhdist.instruments.custom import CustomPayoff
from lhdist.instruments.paths import Paths
from lhdist.instruments.terms import Instrument

MOMENTS = ("E[X]", "Var X")


@dataclass(frozen=True)
class MomentTargets:
    """The moments at the `horizon`, given the exact `mean` of X and the `discount` factor there.

    A variance swap pays on `multiple` · X + `floor`, which differs from X under jumps or a floor.
    """

    horizon: float
    mean: float
    discount: float
    multiple: float = 1.0
    floor: float = 0.0

    @property
    def swap(self) -> Instrument:
        """The row for E[X]. Any other payoff uses X as a control, which would hide its bias."""
        return Instrument(MOMENTS[0], "variance_swap", self.horizon, quantity=0.0)

    @property
    def square(self) -> CustomPayoff:
        """The row for Var X, which pays the squared distance of X from its exact mean."""
        return CustomPayoff(MOMENTS[1], self._squared_deviation, [self.horizon], quantity=0.0)

    def estimate(self, prices: Floats, stderrs: Floats) -> tuple[Floats, Floats]:
        """Return the moments and their standard errors, from those of the swap and the square.

        The square includes the scheme's squared bias in E[X], which is subtracted. The two standard
        errors are added, which is safe whatever their correlation.
        """
        scale = np.array([self.horizon / self.multiple, 1.0]) / self.discount
        (mean, square), (mean_noise, square_noise) = prices * scale, stderrs * scale
        mean -= self.floor / self.multiple
        bias = mean - self.mean
        return (
            np.array([mean, max(square - bias**2, 0.0)]),
            np.array([mean_noise, square_noise + 2 * abs(bias) * mean_noise]),
        )

    def _squared_deviation(self, paths: Paths) -> Floats:
        return (paths.integrated_variance(self.horizon) - self.mean) ** 2
