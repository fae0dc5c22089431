"""The integrated-variance implicit (iVi) scheme of Abi Jaber and Attal (arXiv 2504.19885)."""

import numpy as np

from lhdist.arrays import Floats, Ints
from lhdist.model.grid import Grid
from lhdist.model.heston import LiftedHeston
from lhdist.model.integrals import phi
from lhdist.schemes.base import ROUNDING, Scheme, Workspace, factor_coordinates
from lhdist.schemes.inverse_gaussian import Noise
from lhdist.schemes.reduction import Reduction
from lhdist.schemes.state_space import StateSpaceModel, StepMatrices


class IntegratedImplicit(Scheme):
    """Let each step's whole increment act from the start of the step.

    With k for the integral of the kernel from 0 to h, and IG for the inverse Gaussian distribution,

        α = (∫g0 + Σ ω_n φ(x_n, h) U_n) / (1 + λk),    β = νk / (1 + λk)
        X ~ IG(α, (α/β)²),    Z = (X - α) / β
        U_n <- e^(-x_n h) (U_n - λX + νZ)

    It is stable at any step. A step costs less than a step of `CLP`, but many more are needed.
    """

    exact_means = ("integrated_variance", "vix_squared")
    always_stable = True
    reference_rank = 2

    def __init__(self, model: LiftedHeston, grid: Grid, vix_window: float) -> None:
        self._lengths, times = grid.lengths, grid.times
        self._nu, self._reversion, self._rho = model.vol_of_vol, model.mean_reversion, model.rho
        self._beta = np.empty(grid.size)
        weights, speeds = model.kernel.weights, model.kernel.speeds
        mean = model.mean_factors(times)

        def step_matrices(h: float, steps: Ints) -> StepMatrices:
            integrals = weights * phi(speeds, h)
            damping = 1 + model.mean_reversion * integrals.sum()
            self._beta[steps] = model.vol_of_vol * integrals.sum() / damping
            g0 = [_mean_source(model, times[step], h) - integrals @ mean[step] for step in steps]
            decay = np.exp(-speeds * h)
            return StepMatrices(
                integrals[None] / damping, np.c_[g0] / damping, decay, decay[:, None]
            )

        self.coordinates = factor_coordinates(model, vix_window, mean[grid.marks])
        self.state_space = StateSpaceModel.build(self._lengths, step_matrices)
        self.reduction = Reduction.of(self.state_space, self.coordinates.observed)

    def sample_increments(self, step: int, work: Workspace, rng: Noise) -> None:
        alpha, beta = work.state.compute_outputs(step)[0], self._beta[step]
        if alpha.min() <= 0:
            work.count("degenerate_steps", alpha < -ROUNDING * self._lengths[step])
            work.record_floor(alpha)
            np.maximum(alpha, 1e-200, out=alpha)
        work.sampler.half_beta.fill(beta / 2)
        work.check_martingale(self._rho, alpha)
        work.sampler.sample(alpha, rng)

    def state_inputs(self, work: Workspace) -> Floats:
        shock = work.z
        shock *= self._nu
        shock -= np.multiply(work.x, self._reversion, out=work.scratch)
        return work.state.inputs


def _mean_source(model: LiftedHeston, start: float, length: float) -> float:
    """Return the mean of ∫g0 + Σ ω_n φ(x_n, h) U_n for the step that begins at `start`."""
    lags, mass = model.variance_rule(start, length)
    kernel_integral = model.kernel.weights @ phi(model.kernel.speeds[:, None], lags)
    return float((1 + model.mean_reversion * kernel_integral) @ mass)
