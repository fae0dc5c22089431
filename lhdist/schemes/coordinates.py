"""The two coordinate systems in which a scheme may keep its state."""

from dataclasses import dataclass

import numpy as np

from lhdist.arrays import Floats
from lhdist.model.heston import LiftedHeston
from lhdist.model.integrals import phi


@dataclass(frozen=True, eq=False)
class Coordinates:
    """How V, VIX² and U leave their means as the state leaves its own.

    `mean` is the model's expected state at each observed time.
    """

    variance: Floats
    vix_squared: Floats
    factors: Floats
    mean: Floats | None = None

    @property
    def watched(self) -> list[Floats]:
        return [self.variance, self.vix_squared]


def mode_coordinates(model: LiftedHeston, vix_window: float) -> Coordinates:
    """The decoupled y, whose mean is zero."""
    nu, modes = model.vol_of_vol, model.modes
    return Coordinates(nu * modes.weights, model.vix_loadings(vix_window), nu * modes.to_factors)


def factor_coordinates(model: LiftedHeston, vix_window: float, mean: Floats) -> Coordinates:
    """The paper's U."""
    weights, modes = model.kernel.weights, model.modes
    vix_squared = weights * (modes.to_factors @ phi(modes.rates, vix_window)) / vix_window
    return Coordinates(weights, vix_squared, np.eye(weights.size), mean)
