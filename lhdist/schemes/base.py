"""The interface that every scheme implements, and the working memory that a scheme is given.

Throughout this package, V is the variance and h the length of a step. Over that step, X is the
integral of V, and Z is the integral of √V dW. The model has two sets of coordinates: the paper's
factors U, with weights ω and speeds x, and the decoupled modes y, with weights c and rates d.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from lhdist.arrays import Bools, Floats
from lhdist.errors import InputError
from lhdist.model.grid import Grid
from lhdist.model.heston import LiftedHeston
from lhdist.model.integrals import phi
from lhdist.schemes.inverse_gaussian import InverseGaussian, Noise, TwoRoots
from lhdist.schemes.reduction import TINY, Reduction
from lhdist.schemes.state_space import ReducedModel, State, StateSpaceModel

GUARDS = ("degenerate_steps", "martingale_breaks", "floored_variance", "floored_vix")
"""The guards whose firings are counted. Records hold them by position, so only append to this."""

ROUNDING = 1e-13
"""A variance that is negative by less than this is taken as zero, and no guard counts it."""


class Scheme(ABC):
    """A discretisation scheme: a linear state, and a rule that samples one step from it.

    The state holds N numbers for each path, the factors U or the modes y, and starts at zero.
    With P paths in a block, the simulator takes each step in three parts:

        outputs = output_matrix @ state + offsets[i]      [O, P] = [O, N] @ [N, P] + [O]
        X, Z and the inputs are sampled from the outputs  [P], [P] and [I, P]
        state = decay * state + input_matrix @ inputs     [N, P] = [N] * [N, P] + [N, I] @ [I, P]

    The first and last parts are linear, so the simulator computes them on about ten reduced
    states in place of N. A scheme supplies the matrices and the middle part. The simulator sums
    X and Z, and samples the spot, which is lognormal given those two.

    A subclass sets the three attributes below in `__init__`, implements `sample_increments` and
    `state_inputs`, and is listed in `lhdist.schemes.registry`. It must follow these rules:

    - One instance serves many blocks at once, so all that changes belongs in the `Workspace`.
    - Each step draws the same number of random numbers, whatever the state. Greeks rely on that
      to compare bumped and unbumped models on common random numbers.
    - Outputs and inputs share memory. `work.state.rows` lists O + 1 arrays of shape [P]: the
      outputs are the first O, and the inputs are the last I, so I is at most O + 1. The last row
      is `work.z`. Writing any other input therefore overwrites an output.

    Attributes
    ----------
    state_space
        The matrices of every step, from `StateSpaceModel.build`.
    coordinates
        How V, VIX² and U depend on the state, from `mode_coordinates` or `factor_coordinates`.
    reduction
        Usually `Reduction.of(self.state_space, self.coordinates.observed)`.
    """

    state_space: StateSpaceModel
    coordinates: "Coordinates"
    reduction: Reduction

    exact_means: ClassVar[tuple[str, ...]] = ()
    """Those of "integrated_variance" and "vix_squared" whose mean under the scheme equals their
    value on the path with no noise, which always takes `TwoRoots`. Only these serve as control
    variates, so a wrong entry biases prices."""

    sampler: ClassVar[type[InverseGaussian]] = TwoRoots
    """The kind of `work.sampler`. `Inversion` gives Greeks far less noise."""

    always_stable: ClassVar[bool] = False
    """Whether the scheme is stable at any step."""

    reference_rank: ClassVar[float] = math.inf
    """A convergence study extrapolates its reference from the scheme with the lowest rank."""

    longest_auto_step: ClassVar[float] = 1 / 52
    """A cap in years on the automatic grid's steps, which are tuned for the default scheme."""

    @abstractmethod
    def __init__(self, model: LiftedHeston, grid: Grid, vix_window: float) -> None:
        """Compute all that doesn't depend on the path. Raise `Diverged` if the grid is unstable."""

    @abstractmethod
    def sample_increments(self, step: int, work: "Workspace", rng: Noise) -> None:
        """Fill `work.x` and `work.z` with this step's X ≥ 0 and Z, each of shape [P].

        Begin with `work.state.compute_outputs(step)`. If a negative mean of X has to be floored,
        report it with `work.count("degenerate_steps", ...)` and `work.record_floor`.
        """

    def new_sampler(self, x: Floats, z: Floats) -> InverseGaussian:
        """Return the `work.sampler` of a block."""
        return self.sampler(x, z)

    def spot_increments(self, work: "Workspace") -> dict[str, Floats]:
        """Return the arrays that hold each step's `Drivers` of the spot, other than X, by name."""
        return {"driver": work.z}

    def variance(self, work: "Workspace") -> Floats | None:
        """Return V at the end of the step, of shape [P], or None to have it read from the state.

        This is called between the other two methods, on steps that end at an observed time.
        """
        return None

    @abstractmethod
    def state_inputs(self, work: "Workspace") -> Floats:
        """Return the inputs of the step just sampled, of shape [I, P].

        X and Z have been summed by now, so they may be overwritten. If Z is the only input,
        `work.state.inputs` already holds it.
        """


class Diverged(InputError):
    """The scheme is unstable at the job's step. It would be stable below `needed_step`."""

    def __init__(self, message: str, needed_step: float = np.nan) -> None:
        super().__init__(message)
        self.needed_step = needed_step


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The loadings of V, VIX² and U on a state. For example, V = E[V] + variance @ (state - mean).

    Attributes
    ----------
    variance, vix_squared
        The loadings of V and of VIX², each of shape [N].
    factors
        The loadings of U, of shape [factor, N].
    mean
        The model's expected state, of shape [observed time, N]. None stands for zero.
    """

    variance: Floats
    vix_squared: Floats
    factors: Floats
    mean: Floats | None = None

    @property
    def observed(self) -> list[Floats]:
        """The loadings that the simulator applies at each observed time."""
        return [self.variance, self.vix_squared]


def mode_coordinates(model: LiftedHeston, vix_window: float) -> Coordinates:
    """Return the coordinates of a state that holds the modes y, whose mean is zero."""
    nu, modes = model.vol_of_vol, model.modes
    return Coordinates(nu * modes.weights, model.vix_loadings(vix_window), nu * modes.to_factors)


def factor_coordinates(model: LiftedHeston, vix_window: float, mean: Floats) -> Coordinates:
    """Return the coordinates of a state that holds the factors U, given E[U] at observed times."""
    weights, modes = model.kernel.weights, model.modes
    vix_squared = weights * (modes.to_factors @ phi(modes.rates, vix_window)) / vix_window
    vix_squared *= model.vix_multiple
    return Coordinates(weights, vix_squared, np.eye(weights.size), mean)


class Workspace:
    """Everything that changes while one block of paths is simulated.

    Attributes
    ----------
    state
        The reduced state, with the current step's outputs and inputs.
    x, z
        The current step's X and Z.
    scratch, spare
        Two arrays of shape [P] that a scheme may use within a step.
    tiny
        An array of `TINY`. NumPy takes the maximum with an array much faster than with a number.
    sampler
        An inverse Gaussian sampler that writes to `x` and `z`.
    counted
        The number of paths that the job uses, which the last block may not fill. The three sums
        below cover only these paths.
    events
        How often each of the `GUARDS` has fired since the last observed time.
    floor_bias
        What flooring at zero has added to X.
    lost_mean
        The share of its forward that the spot has lost in steps where it is not a martingale.
    """

    def __init__(
        self,
        model: ReducedModel,
        size: int,
        counted: int,
        sampler: Callable[[Floats, Floats], InverseGaussian],
    ) -> None:
        self.state = State(model, size)
        self.x, self.scratch, self.spare = np.empty((3, size))
        self.tiny = np.full(size, TINY)
        self.z = self.state.rows[-1]
        self.sampler = sampler(self.x, self.z)
        self.counted, self.events = counted, np.zeros(len(GUARDS), np.intp)
        self.floor_bias = self.lost_mean = 0.0

    def count(self, guard: str, fired: Bools) -> None:
        """Count the paths on which one of the `GUARDS` fired."""
        self.events[GUARDS.index(guard)] += np.count_nonzero(fired[: self.counted])

    def negative_part(self, values: Floats) -> float:
        """Return how much flooring the values at zero would add to their sum."""
        return -float(np.minimum(values[: self.counted], 0.0).sum())

    def record_floor(self, mean_x: Floats) -> None:
        """Record that this step's E[X] is floored at zero, so that X's control stays centred."""
        self.floor_bias += self.negative_part(mean_x)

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
