"""The interface that every scheme implements."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from lhdist.arrays import Bools, Floats
from lhdist.errors import InputError
from lhdist.model.grid import Grid
from lhdist.model.heston import LiftedHeston
from lhdist.model.integrals import phi
from lhdist.schemes.inverse_gaussian import InverseGaussian, Noise
from lhdist.schemes.reduction import Reduction
from lhdist.schemes.state_space import ReducedModel, State, StateSpaceModel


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


GUARDS = ("degenerate_steps", "martingale_breaks", "floored_variance", "floored_vix")
"""The guards whose firings are counted. Records hold them by position, so only append to this."""

ROUNDING = 1e-13
"""A variance that is negative by less than this is zero, and no event."""


class Diverged(InputError):
    """The scheme is unstable at the job's step."""

    def __init__(self, message: str, needed_step: float = np.nan) -> None:
        super().__init__(message)
        self.needed_step = needed_step


class Workspace:
    """All that changes as one block of paths is stepped.

    A step leaves its integrated variance in `x` and its driver in `z`, which is the state's last
    input. The guards' `events`, the `excess` that a floor adds to X and the `lost_mean` of the spot
    are summed over the first `counted` paths.
    """

    def __init__(self, recursion: ReducedModel, size: int, counted: int) -> None:
        self.state = State(recursion, size)
        self.x, self.scratch, self.spare = np.empty((3, size))
        self.z = self.state.rows[-1]
        self.sampler = InverseGaussian(self.x, self.z)
        self.counted, self.events = counted, np.zeros(len(GUARDS), np.intp)
        self.excess = self.lost_mean = 0.0

    def count(self, event: str, fired: Bools) -> None:
        self.events[GUARDS.index(event)] += np.count_nonzero(fired[: self.counted])

    def check_martingale(self, rho: float, alpha: Floats) -> None:
        """Count the inverse Gaussian steps with ρβ > 1, in which the spot loses some of its mean.

        The mean is multiplied by exp(-2α(ρβ - 1) / β²) in such a step.
        """
        half_beta = self.sampler.half_beta
        if rho > 0 and 2 * rho * half_beta.max() > 1:
            broken = np.flatnonzero(2 * rho * half_beta[: self.counted] > 1)
            beta = 2 * half_beta[broken]
            self.events[GUARDS.index("martingale_breaks")] += broken.size
            self.lost_mean -= float(np.expm1(-2 * alpha[broken] * (rho - 1 / beta) / beta).sum())

    def shortfall(self, values: Floats) -> float:
        """How much a floor at zero adds to the sum of the values."""
        return -float(np.minimum(values[: self.counted], 0.0).sum())


class Scheme(ABC):
    """A linear recursion for the factors, and a rule that draws one step from its outputs."""

    recursion: StateSpaceModel
    reduction: Reduction
    coordinates: Coordinates

    exact_means: ClassVar[tuple[str, ...]] = ()
    """Which of "integrated_variance" and "vix_squared" have, as their mean under the scheme, their
    value on the path without noise. Only those serve as control variates."""

    always_stable: ClassVar[bool] = False
    """Whether the scheme is stable at any step."""

    reference_rank: ClassVar[float] = math.inf
    """A convergence study extrapolates its reference from the scheme with the lowest rank."""

    longest_auto_step: ClassVar[float] = 1 / 52
    """A cap in years on the automatic grid's steps, which are tuned for the default scheme."""

    @abstractmethod
    def __init__(self, model: LiftedHeston, grid: Grid, vix_window: float) -> None:
        """Compute all that doesn't depend on the path."""

    @abstractmethod
    def draw(self, step: int, work: Workspace, rng: Noise) -> None:
        """Read the state's outputs, and from them draw `work.x` and `work.z`."""

    def variance(self, work: Workspace) -> Floats | None:
        """V after the step just drawn, if the scheme knows it better than the state will."""
        return None

    @abstractmethod
    def feed(self, work: Workspace) -> Floats:
        """The state's inputs for the step just drawn."""
