"""The constrained linear projection scheme of Zaugg and Grzelak (arXiv 2510.08805)."""

import numpy as np

from lhdist.arrays import Bools, Floats, Ints
from lhdist.model.grid import Grid
from lhdist.model.heston import LiftedHeston
from lhdist.schemes.base import ROUNDING, Scheme, Workspace
from lhdist.schemes.clp_moments import MOMENTS, half_nu, moment_recursion
from lhdist.schemes.coordinates import mode_coordinates
from lhdist.schemes.inverse_gaussian import Noise
from lhdist.schemes.reduction import TINY


class ConstrainedProjection(Scheme):
    """Put X on the line α + βZ, with the best slope that keeps V from going negative.

    Given the state, let α = E[X], νκ = E[XZ], m = E[V(s+h)], κ_k = E[Z ∫y_k], and let the pull p
    be Σ c_k d_k κ_k / Σc. Then

        β = νκ / min(α, p + mκ / (α Σc))
        X ~ IG(α, (α/β)²),    Z = (X - α) / β
        y_k <- e^(-d_k h) y_k + Z - d_k κ_k (X - α) / νκ

    E[X] is exact at any step. Other errors are of first order once h resolves the fastest factor,
    and small long before that. Choose it to reproduce the paper.
    """

    exact_means = ("integrated_variance", "vix_squared")
    always_stable = True
    reference_rank = 1

    def __init__(self, model: LiftedHeston, grid: Grid, vix_window: float) -> None:
        self._rho, self._m_unit = model.rho, half_nu(model) * float(model.modes.weights.sum())
        h = grid.lengths[:, None]
        scales = np.full_like(h, 1 / self._m_unit), h, self._m_unit * h**2  # of m, α and κ
        self._rounding = -ROUNDING * np.stack(scales, axis=1)
        self.coordinates = mode_coordinates(model, vix_window)
        self.recursion, self.reduction = moment_recursion(model, grid, self.coordinates.vix_squared)

    def draw(self, step: int, work: Workspace, rng: Noise) -> None:
        m, alpha, kappa, pull = work.state.read(step)[:MOMENTS]  # m over νΣc/2, and κ times ν/2
        divisor, half_beta = work.scratch, work.sampler.half_beta
        degenerate = work.state.outputs[:3] <= TINY
        stalled = self._stall(step, work, degenerate) if degenerate.any() else None

        self._constrain(work, m, alpha, kappa, pull)
        # Read as unsigned integers, positive floats keep their order, and negative ones come last.
        bits = divisor.view(np.uint64)
        np.minimum(bits, alpha.view(np.uint64), out=bits)
        np.divide(kappa, divisor, half_beta)
        work.check_martingale(self._rho, alpha)

        work.sampler.draw(alpha, rng)
        if stalled is not None:
            work.z[stalled] = 0.0

    def _constrain(
        self, work: Workspace, m: Floats, alpha: Floats, kappa: Floats, pull: Floats
    ) -> None:
        """Put in `work.scratch` the largest divisor of νκ that the constraint allows for β."""
        divisor = np.multiply(m, kappa, work.scratch)
        divisor /= alpha
        divisor += pull

    def feed(self, work: Workspace) -> Floats:
        inputs, divisor = work.state.inputs, work.scratch
        surprise = np.divide(work.z, divisor, divisor)  # (X - α) / νκ
        for row in work.state.rows[-len(inputs) : -1]:
            row *= surprise
        return inputs

    def variance(self, work: Workspace) -> Floats:
        """V is linear in X, and is 0 at X = 0 where the constraint binds.

        This form is free of the cancellation that Σ c_k y_k suffers on a wide kernel.
        """
        m, alpha, kappa, pull = work.state.rows[:MOMENTS]
        variance = m * work.x / alpha
        (free,) = (m * kappa > (alpha * (1 + 1e-12) - pull) * alpha).nonzero()
        variance[free] = m[free] + 2 * work.z[free] * (1 - pull[free] / alpha[free])
        variance *= self._m_unit
        return variance

    def _stall(self, step: int, work: Workspace, degenerate: Bools) -> Ints:
        """The paths whose m, α or κ isn't positive. They are set to get X = max(α, 0) and V = m."""
        _, alpha, kappa, pull = work.state.rows[:MOMENTS]
        (stalled,) = (degenerate[0] | degenerate[1] | degenerate[2]).nonzero()
        moments = work.state.outputs.take(stalled, axis=1)
        counted = moments[:3, : stalled.searchsorted(work.counted)]
        work.count("degenerate_steps", np.logical_or.reduce(counted < self._rounding[step]))
        work.excess += work.shortfall(counted[1])
        alpha[stalled] = pull[stalled] = np.maximum(moments[1], TINY)
        kappa[stalled] = 0.0
        return stalled
