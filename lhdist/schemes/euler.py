"""The explicit and the drift-implicit Euler schemes, which are there to compare with."""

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
    """U_n <- U_n - (x_n U_n + λV) h + νZ, with X = V⁺h and Z = √X · normal.

    It is of first order once h resolves the fastest factor, and it diverges when h is more than
    twice that factor's time scale. Choose it only to compare with.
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

        def stage(h: float, steps: Ints) -> StepMatrices:
            ones = np.ones((speeds.size, 1))
            return StepMatrices(h * weights[None], h * g0[steps, None], 1 - speeds * h, ones)

        self.coordinates = factor_coordinates(model, vix_window, mean[grid.marks])
        self.recursion = StateSpaceModel.build(self._lengths, stage)
        self.reduction = Reduction.of(self.recursion, self.coordinates.watched)

    def draw(self, step: int, work: Workspace, rng: Noise) -> None:
        draw_gaussian(step, self._lengths[step], work, rng)

    def feed(self, work: Workspace) -> Floats:
        area, push = work.state.rows
        area *= self._reversion
        push *= self._nu
        push -= area
        return work.state.inputs


def draw_gaussian(step: int, length: float, work: Workspace, rng: Noise) -> None:
    """From the one output Vh, draw X = V⁺h and Z = √X · normal."""
    area = work.state.read(step)[0]
    if area.min() < 0:
        work.count("degenerate_steps", area < -ROUNDING * length)
        work.excess += work.shortfall(area)
    np.maximum(area, 0.0, out=work.x)
    rng.standard_normal(out=work.z)
    work.z *= np.sqrt(work.x, out=work.scratch)


def _check_stability(fastest: float, step: float) -> None:
    if fastest * step > 2:
        steps_a_year = math.floor(fastest / 2) + 1
        raise Diverged(
            f'simulation.scheme = "euler" diverges at a step of {step:.4g} years, as the fastest '
            f'factor has speed {fastest:.4g}. It needs step = "1/{steps_a_year}" or shorter.',
            needed_step=2 / fastest,
        )


class ImplicitEuler(Scheme):
    """y_k <- (y_k + Z) / (1 + d_k h), with X = V⁺h and Z = √X · normal.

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

        def stage(h: float, steps: Ints) -> StepMatrices:
            decay = 1 / (1 + model.modes.rates * h)
            read = h * self.coordinates.variance[None]
            return StepMatrices(read, h * curve[steps, None], decay, decay[:, None])

        self.recursion = StateSpaceModel.build(self._lengths, stage)
        self.reduction = Reduction.of(self.recursion, self.coordinates.watched)

    def draw(self, step: int, work: Workspace, rng: Noise) -> None:
        draw_gaussian(step, self._lengths[step], work, rng)

    def feed(self, work: Workspace) -> Floats:
        return work.state.inputs
