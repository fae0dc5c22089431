"""One step from time 0: its exact slopes, and samples of it."""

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
    """On the line X = α + βZ, the step ends at V = E[V] + push · (1/β - 1/upper) · (X - α)."""

    alpha: float
    beta: float
    upper: float
    push: float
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
        """The least slope, from the projection's up, at which X = 0 leaves V ≥ 0."""
        return max(self.beta, 1 / (self.mean_variance / (self.push * self.alpha) + 1 / self.upper))

    def rise(self, slope: float) -> float:
        """dV/dX on the line of this slope."""
        return self.push * (1 / slope - 1 / self.upper)


def sample(job: Job, scheme: str, length: float, steps: int, blocks: int = 1) -> Floats:
    """Z and X at time `length`, as [2, path]."""
    assert job.simulation.seed is not None
    grid = Grid.uniform(np.array([0.0, length]), length / steps)
    simulator = Simulator(SCHEMES[scheme], job.model.build(), grid, job.simulation.vix_window)
    drawn = (simulator.simulate(block_stream(job.simulation.seed, i)) for i in range(blocks))
    return np.hstack(
        [[block.values["driver"][-1], block.values["integrated_variance"][-1]] for block in drawn]
    )
