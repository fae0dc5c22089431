"""The integrated-variance implicit scheme of Abi Jaber and Attal (arXiv 2504.19885)."""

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
    """Let each step's whole increment act from the step's start. With k = ∫₀ʰ K,

        α = (∫g0 + Σ ω_n φ(x_n, h) U_n) / (1 + λk),    β = νk / (1 + λk)
        X ~ IG(α, (α/β)²),    Z = (X - α) / β
        U_n <- e^(-x_n h) (U_n - λX + νZ)

    It is stable at any step and a step costs less than one of C-LP, but it needs many more.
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

        def stage(h: float, steps: Ints) -> StepMatrices:
            reach = weights * phi(speeds, h)
            damping = 1 + model.mean_reversion * reach.sum()
            self._beta[steps] = model.vol_of_vol * reach.sum() / damping
            g0_area = [_area(model, times[step], h) - reach @ mean[step] for step in steps]
            decay = np.exp(-speeds * h)
            return StepMatrices(
                reach[None] / damping, np.c_[g0_area] / damping, decay, decay[:, None]
            )

        self.coordinates = factor_coordinates(model, vix_window, mean[grid.marks])
        self.recursion = StateSpaceModel.build(self._lengths, stage)
        self.reduction = Reduction.of(self.recursion, self.coordinates.watched)

    def draw(self, step: int, work: Workspace, rng: Noise) -> None:
        alpha, beta = work.state.read(step)[0], self._beta[step]
        if alpha.min() <= 0:
            work.count("degenerate_steps", alpha < -ROUNDING * self._lengths[step])
            work.excess += work.shortfall(alpha)
            np.maximum(alpha, 1e-200, out=alpha)
        work.sampler.half_beta.fill(beta / 2)
        work.check_martingale(self._rho, alpha)
        work.sampler.draw(alpha, rng)

    def feed(self, work: Workspace) -> Floats:
        push = work.z
        push *= self._nu
        push -= np.multiply(work.x, self._reversion, out=work.scratch)
        return work.state.inputs


def _area(model: LiftedHeston, start: float, length: float) -> float:
    """The step's ∫g0, plus what E[U] at its start adds to ∫V."""
    lags, mass = model.variance_rule(start, length)
    kernel_area = model.kernel.weights @ phi(model.kernel.speeds[:, None], lags)
    return float((1 + model.mean_reversion * kernel_area) @ mass)
