"""The drift-implicit Euler scheme."""

from lhdist.arrays import Floats, Ints
from lhdist.model.grid import Grid
from lhdist.model.heston import LiftedHeston
from lhdist.schemes.base import Scheme, Workspace
from lhdist.schemes.coordinates import mode_coordinates
from lhdist.schemes.euler import draw_gaussian
from lhdist.schemes.inverse_gaussian import Noise
from lhdist.schemes.recursion import Recursion, Stage
from lhdist.schemes.reduction import Reduction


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

        def stage(h: float, steps: Ints) -> Stage:
            decay = 1 / (1 + model.modes.rates * h)
            read = h * self.coordinates.variance[None]
            return Stage(read, h * curve[steps, None], decay, decay[:, None])

        self.recursion = Recursion.build(self._lengths, stage)
        self.reduction = Reduction.of(self.recursion, self.coordinates.watched)

    def draw(self, step: int, work: Workspace, rng: Noise) -> None:
        draw_gaussian(step, self._lengths[step], work, rng)

    def feed(self, work: Workspace) -> Floats:
        return work.state.inputs
