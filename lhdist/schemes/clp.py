"""The constrained linear projection scheme of Zaugg and Grzelak (arXiv 2510.08805)."""

import numpy as np
from numpy.random import Generator

from lhdist.arrays import Floats, Ints
from lhdist.model.grid import Grid
from lhdist.model.heston import LiftedHeston
from lhdist.schemes.base import ROUNDING, Scheme, Workspace
from lhdist.schemes.clp_moments import TINY, half_nu, moment_recursion
from lhdist.schemes.coordinates import mode_coordinates


class ConstrainedProjection(Scheme):
    """Put X on the line α + βZ, with the best slope that keeps V from going negative.

    Given the state, let α = E[X], νκ = E[XZ], m = E[V(s+h)], κ_k = E[Z ∫y_k], and let the pull p
    be Σ c_k d_k κ_k / Σc. Then

        β = νκ / min(α, p + mκ / (α Σc))
        X ~ IG(α, (α/β)²),    Z = (X - α) / β
        y_k <- e^(-d_k h) y_k + Z - d_k κ_k (X - α) / νκ

    E[X] is exact at any step. Other errors are of first order once h resolves the fastest factor,
    and small long before that. It is the default.
    """

    def __init__(self, model: LiftedHeston, grid: Grid, vix_window: float) -> None:
        self._lengths, self._rho = grid.lengths, model.rho
        self._m_unit = half_nu(model) * float(model.modes.weights.sum())
        self.coordinates = mode_coordinates(model, vix_window)
        self.recursion = moment_recursion(model, grid)

    def draw(self, step: int, work: Workspace, rng: Generator) -> None:
        outputs, inputs = work.state.read(step)
        m, alpha, kappa, pull = outputs[:4]  # m comes over νΣc/2, and κ times ν/2
        half_beta, divisor = work.scratch
        low = outputs[:3] <= TINY
        (stalled,) = (low[0] | low[1] | low[2]).nonzero()
        if stalled.size:
            self._stall(step, work, stalled)

        np.multiply(m, kappa, divisor)
        divisor /= alpha
        divisor += pull
        if divisor.min() <= 0:
            np.copyto(divisor, alpha, where=divisor <= 0)
        np.minimum(divisor, alpha, out=divisor)
        np.divide(kappa, divisor, half_beta)
        if self._rho > 0 and 2 * self._rho * half_beta.max() > 1:
            work.count("martingale_breaks", 2 * self._rho * half_beta > 1)

        z = work.z = inputs[0]
        work.sampler.draw(alpha, half_beta, rng, work.x, z)
        if stalled.size:
            z[stalled] = 0.0
        surprise = np.divide(z, divisor, divisor)  # (X - α) / νκ
        np.multiply(outputs[len(outputs) - len(inputs) + 1 :], surprise, inputs[1:])

    def variance(self, work: Workspace) -> Floats:
        """V is linear in X, and is 0 at X = 0 where the constraint binds.

        This form is free of the cancellation that Σ c_k y_k suffers on a wide kernel.
        """
        m, alpha, kappa, pull = work.state.outputs[:4]
        variance = m * work.x / alpha
        (free,) = (m * kappa > (alpha * (1 + 1e-12) - pull) * alpha).nonzero()
        variance[free] = m[free] + 2 * work.z[free] * (1 - pull[free] / alpha[free])
        variance *= self._m_unit
        return variance

    def _stall(self, step: int, work: Workspace, stalled: Ints) -> None:
        """Where m, α or κ isn't positive, leave moments that give X = max(α, 0) and V = m."""
        moments, length = work.state.outputs[:4, stalled], self._lengths[step]
        counted = moments[:3, : stalled.searchsorted(work.counted)]
        rounding = ROUNDING * np.array([[1 / self._m_unit], [length], [self._m_unit * length**2]])
        work.count("degenerate_steps", (counted < -rounding).any(axis=0))
        work.excess += work.shortfall(counted[1])
        moments[1], moments[2:] = np.maximum(moments[1], TINY), 0.0
        work.state.outputs[:4, stalled] = moments
