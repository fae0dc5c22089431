"""The explicit and the drift-implicit Euler schemes, which serve as baselines."""

import math

import numpy as np

from lhdist.arrays import Floats, Ints
from lhdist.model.grid import Grid
from lhdist.model.heston import LiftedHeston
from lhdist.schemes.base import (
    ROUNDING,
    Diverged,
    Scheme,
    Workspace,
    factor_coordinates,
    mode_coordinates,
)
from lhdist.schemes.inverse_gaussian import Noise
from lhdist.schemes.reduction import Reduction
from lhdist.schemes.state_space import StateSpaceModel, StepMatrices


class Euler(Scheme):
    """The explicit Euler scheme on the factors, which is the paper's baseline.

        X = V⁺h,    Z = √X · normal
        U_n <- U_n - (x_n U_n + λV) h + νZ

    It is of first order once h resolves the fastest factor, and it diverges when h is more than
    twice that factor's time scale. Choose it only for comparison.
    """

    exact_means = ("vix_squared",)
    reference_rank = 3

    def __init__(self, model: LiftedHeston, grid: Grid, vix_window: float) -> None:
        self._lengths, times = grid.lengths, grid.times
        _check_stability(float(model.modes.rates[-1]), float(self._lengths.max()))
        weights, speeds = model.kernel.weights, model.kernel.speeds
        mean = model.mean_factors(times)
        g0 = model.forward_variance(times) - mean @ weights
        self._nu, self._reversion = model.vol_of_vol, model.mean_reversion

        def step_matrices(h: float, steps: Ints) -> StepMatrices:
            ones = np.ones((speeds.size, 1))
            return StepMatrices(h * weights[None], h * g0[steps, None], 1 - speeds * h, ones)

        self.coordinates = factor_coordinates(model, vix_window, mean[grid.marks])
        self.state_space = StateSpaceModel.build(self._lengths, step_matrices)
        self.reduction = Reduction.of(self.state_space, self.coordinates.observed)

    def sample_increments(self, step: int, work: Workspace, rng: Noise) -> None:
        sample_gaussian(step, self._lengths[step], work, rng)

    def state_inputs(self, work: Workspace) -> Floats:
        mean_x, shock = work.state.rows
        mean_x *= self._reversion
        shock *= self._nu
        shock -= mean_x
        return work.state.inputs


class ImplicitEuler(Scheme):
    """The drift-implicit Euler scheme on the modes.

        X = V⁺h,    Z = √X · normal
        y_k <- (y_k + Z) / (1 + d_k h)

    It is stable at any step, which makes it the fair Gaussian baseline. On a rough kernel V is
    often negative, and the truncation makes it converge far more slowly than at first order.
    """

    exact_means = ("vix_squared",)
    always_stable = True
    reference_rank = 4

    def __init__(self, model: LiftedHeston, grid: Grid, vix_window: float) -> None:
        self._lengths = grid.lengths
        self.coordinates = mode_coordinates(model, vix_window)
        curve = model.forward_variance(grid.times)

        def step_matrices(h: float, steps: Ints) -> StepMatrices:
            decay = 1 / (1 + model.modes.rates * h)
            output_matrix = h * self.coordinates.variance[None]
            return StepMatrices(output_matrix, h * curve[steps, None], decay, decay[:, None])

        self.state_space = StateSpaceModel.build(self._lengths, step_matrices)
        self.reduction = Reduction.of(self.state_space, self.coordinates.observed)

    def sample_increments(self, step: int, work: Workspace, rng: Noise) -> None:
        sample_gaussian(step, self._lengths[step], work, rng)

    def state_inputs(self, work: Workspace) -> Floats:
        return work.state.inputs


def sample_gaussian(step: int, length: float, work: Workspace, rng: Noise) -> None:
    """From the only output, Vh, sample X = V⁺h and Z = √X · normal."""
    mean_x = work.state.compute_outputs(step)[0]
    if mean_x.min() < 0:
        work.count("degenerate_steps", mean_x < -ROUNDING * length)
        work.record_floor(mean_x)
    np.maximum(mean_x, 0.0, out=work.x)
    rng.standard_normal(out=work.z)
    work.z *= np.sqrt(work.x, out=work.scratch)


def _check_stability(fastest: float, step: float) -> None:
    """Refuse a step at which the explicit scheme's fastest mode grows without bound."""
    if fastest * step > 2:
        steps_a_year = math.floor(fastest / 2) + 1
        raise Diverged(
            f'simulation.scheme = "euler" diverges at a step of {step:.4g} years, as the fastest '
            f'factor has speed {fastest:.4g}. It needs step = "1/{steps_a_year}" or shorter.',
            needed_step=2 / fastest,
        )
