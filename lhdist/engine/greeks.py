"""The bumped jobs behind the Greeks. All of them draw the same random numbers."""

from dataclasses import dataclass, replace
from math import inf

from lhdist.errors import InputError
from lhdist.estimators.book import Stencil
from lhdist.job.spec import Job

SPOT_BUMP = 0.002
VOL_BUMP = 0.004

# The bump as a share of the value, the least bump, and the parameter's range.
PARAMETERS = {
    "v0": (0.04, 1e-5, 0.0, inf),
    "theta": (0.04, 1e-5, 0.0, inf),
    "mean_reversion": (0.04, 0.02, 0.0, inf),
    "vol_of_vol": (0.04, 0.002, 0.0, inf),
    "rho": (0.0, 0.01, -1.0, 1.0),
    "hurst": (0.0, 0.01, 1e-6, 0.5 - 1e-6),
}


@dataclass(frozen=True)
class Bumps:
    """The job and its variants, and for each Greek the weights of their prices."""

    jobs: list[Job]
    stencils: dict[str, Stencil]

    def add(self, job: Job) -> int:
        self.jobs.append(job)
        return len(self.jobs) - 1


def bump(job: Job) -> Bumps:
    """Second-order differences: central ones, or one-sided at the end of a range."""
    bumps = Bumps([job], {})
    if not job.simulation.greeks:
        return bumps
    spot, h = job.market.spot, SPOT_BUMP * job.market.spot
    down, up = (bumps.add(job.replace({"market.spot": spot + move})) for move in (-h, h))
    bumps.stencils["delta"] = {down: -0.5 / h, up: 0.5 / h}
    bumps.stencils["gamma"] = {down: 1 / h**2, 0: -2 / h**2, up: 1 / h**2}

    bumps.stencils["vega"] = {
        bumps.add(replace(job, model=job.model.with_vols_shifted(move))) if move else 0: weight
        for move, weight in _slope(VOL_BUMP, _room_below_vols(job), inf).items()
    }
    held = replace(job, model=job.model.repaired())  # a parameter's bump leaves the curve alone
    for name, (share, least, low, high) in PARAMETERS.items():
        value = getattr(job.model, name)
        if value is None or (name == "hurst" and value == 0.5):
            continue  # at 1/2 the kernel is classical Heston, with no neighbours
        bumps.stencils[f"d_{name}"] = {
            bumps.add(held.replace({f"model.{name}": value + move})) if move else 0: weight
            for move, weight in _slope(max(share * value, least), value - low, high - value).items()
        }
    return bumps


def _room_below_vols(job: Job) -> float:
    try:
        job.model.with_vols_shifted(-VOL_BUMP)
    except InputError:
        return 0.0
    return VOL_BUMP


def _slope(h: float, room_below: float, room_above: float) -> dict[float, float]:
    """The moves of a first derivative, and their weights."""
    if min(room_below, room_above) >= h:
        return {-h: -0.5 / h, h: 0.5 / h}
    h = h if room_above >= h else -h
    return {0.0: -1.5 / h, h: 2 / h, 2 * h: -0.5 / h}
