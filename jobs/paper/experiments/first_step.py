"""The first step of a path: its exact regression line, and samples of X and Z."""

from dataclasses import dataclass

import numpy as np

from lhdist.arrays import Floats
from lhdist.job.spec import Job
from lhdist.model.grid import Grid
from lhdist.model.heston import LiftedHeston
from lhdist.model.integrals import phi
from lhdist.schemes.registry import SCHEMES
from lhdist.schemes.simulator import Simulator, block_stream


@dataclass(frozen=True)
class FirstStep:
    """The projection X = α + βZ for a step from time 0, and the bounds on its slope.

    On a line through α with any slope b, the step ends at the variance
    V = mean_variance + loading · (1/b - 1/upper) · (X - α).
    """

    alpha: float
    beta: float
    upper: float
    loading: float
    mean_variance: float

    @classmethod
    def of(cls, model: LiftedHeston, length: float) -> "FirstStep":
        c, d, nu = model.modes.weights, model.modes.rates, model.vol_of_vol
        lags, mass = model.variance_rule(0.0, length)
        kappas = phi(d[:, None], lags) @ mass
        alpha, kappa = mass.sum(), nu * c @ kappas
        upper = kappa * c.sum() / (c * d @ kappas)
        return cls(alpha, kappa / alpha, upper, nu * c.sum(), float(model.forward_variance(length)))

    @property
    def constrained(self) -> float:
        """The paper's slope: the lowest, at or above β, for which X = 0 leaves V ≥ 0."""
        floor = 1 / (self.mean_variance / (self.loading * self.alpha) + 1 / self.upper)
        return max(self.beta, floor)

    def variance_slope(self, slope: float) -> float:
        """Return dV/dX along the line with this slope."""
        return self.loading * (1 / slope - 1 / self.upper)


def sample(job: Job, scheme: str, length: float, steps: int, blocks: int = 1) -> Floats:
    """Return samples of Z and X at time `length`, as [2, path]."""
    assert job.simulation.seed is not None
    grid = Grid.uniform(np.array([0.0, length]), length / steps)
    simulator = Simulator(SCHEMES[scheme], job.model.build(), grid, job.simulation.vix_window)
    drawn = (simulator.simulate(block_stream(job.simulation.seed, i)) for i in range(blocks))
    return np.hstack(
        [[block.values["driver"][-1], block.values["integrated_variance"][-1]] for block in drawn]
    )
