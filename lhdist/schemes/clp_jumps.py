"""The default scheme for a model with jumps."""

import numpy as np

from lhdist.arrays import Floats
from lhdist.model.grid import Grid
from lhdist.model.heston import LiftedHeston
from lhdist.schemes.base import Workspace
from lhdist.schemes.clp_relaxed import RelaxedCLP
from lhdist.schemes.inverse_gaussian import InverseGaussian, Inversion, Noise
from lhdist.schemes.quantiles import SHAPES
from lhdist.schemes.reduction import TINY

_LARGEST_SHAPE = SHAPES.end / 2


class JumpCLP(RelaxedCLP):
    """Relaxed C-LP whose driver Z is a Brownian part and jumps together.

    Z still has the variance E[X], so the moments, the slope β and the update of the state are those
    of `RelaxedCLP`. Only the draw of X and Z differs. Jumps never take X near 0, so the constraint
    is relaxed by the Brownian part's share of the slope: x0 = α / (q β_c · share)².
    """

    def __init__(self, model: LiftedHeston, grid: Grid, vix_window: float) -> None:
        super().__init__(model, grid, vix_window)
        self._model = model
        share = max(model.brownian_share, 1e-6)
        self._rho, self._x0_factor = model.rho * share, share**-2

    def new_sampler(self, x: Floats, z: Floats) -> InverseGaussian:
        return Generations(self._model, x, z)

    def spot_increments(self, work: Workspace) -> dict[str, Floats]:
        if isinstance(sampler := work.sampler, Generations):
            return {"driver": sampler.driver, "jumps": sampler.jumps}
        return {"driver": work.z, "jumps": work.z}  # the path with no noise, on which Z is 0

    def _constrain(
        self, work: Workspace, m: Floats, alpha: Floats, kappa: Floats, pull: Floats
    ) -> None:
        super()._constrain(work, m * self._x0_factor, alpha * self._x0_factor, kappa, pull)


class Generations(InverseGaussian):
    """Runs the clock X towards the line α + βZ, where Z is aW(X) + J(X), in two generations.

    W is a Brownian motion, and J is a sum of jumps less its mean μX. Without the jumps themselves,
    the line is met after an inverse Gaussian time. The jumps that arrive in that time are inverse
    Gaussian too. They move the line on by β times their sum, and the second generation meets it
    again. Its own jumps count in Z and in the spot, but no longer move the line.

    W and J are thus both stopped at the stopping time X. So E[X] = α, and the spot and every
    control are exact martingales. The second generation has the share βμ / (1 + βμ) of E[X]. The
    slope is raised to make up the variance that X would have had from its jumps.

    Attributes
    ----------
    driver, jumps
        The last step's W(X), and the log-spot's -ΛJ.
    """

    def __init__(self, model: LiftedHeston, x: Floats, z: Floats) -> None:
        super().__init__(x, z)
        assert model.jumps is not None
        unit, jumps = max(model.vol_of_vol, 1e-30), model.jumps  # Z is in units of the total ν.
        self._share, self._rate = model.brownian_share, jumps.mean_rate / unit
        self._jump_slope = (jumps.size / unit / 2) ** 0.5 if self._rate else 0.0
        self._on_spot = -jumps.leverage * unit
        self.driver, self.jumps, self._drawn, self._noise = np.empty((4, x.size))
        self._inversion = Inversion(self._drawn, self._noise)

    def _draw(self, alpha: Floats, rng: Noise) -> None:
        half_beta, share = self.half_beta, self._share
        half_beta /= np.sqrt(share**2 + (1 - share**2) / (1 + 2 * self._rate * half_beta))
        first_share, slope = 1 / (1 + 2 * self._rate * half_beta), share * half_beta

        self._x[:], self.driver[:] = self._sample(first_share * alpha, first_share * slope, rng)
        sizes, self.jumps[:] = self._sample(self._rate * self._x, self._jump_slope / 2, rng)

        later, brownian = self._sample(2 * half_beta * sizes, slope, rng)
        self._x += later
        self.driver += brownian
        self.jumps += self._sample(self._rate * later, self._jump_slope / 2, rng)[1]

        np.add(share * self.driver, self._jump_slope * self.jumps, self._z)
        self.jumps *= self._jump_slope * self._on_spot

    def _sample(self, mean: Floats, half_beta: Floats | float, rng: Noise) -> tuple[Floats, Floats]:
        """Return an inverse Gaussian draw and its Z, in arrays that the next draw overwrites.

        A mean that is too small to matter gets a lower slope, which keeps it in the fast table.
        """
        mean += TINY
        limit = np.sqrt(mean, self._inversion.half_beta)
        limit *= _LARGEST_SHAPE
        np.minimum(limit, half_beta, out=limit)
        self._inversion.sample(mean, rng)
        return np.abs(self._drawn, self._drawn), self._noise  # Rounding can leave it just below 0.
