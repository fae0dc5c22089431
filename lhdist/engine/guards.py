"""When a bias is large enough to act on, and whether a scheme's guards cause one.

How often a guard fires says little of the error in prices. So where the counts are more than
negligible, one block of paths is simulated again to measure what the guards did to it.
"""

import numpy as np
from threadpoolctl import threadpool_limits

from lhdist.arrays import Bools, Floats, Ints
from lhdist.job.simulation import AUTO, SimulationSpec
from lhdist.job.spec import Job
from lhdist.schemes.base import EVENTS
from lhdist.schemes.simulator import BLOCK, Block, Simulator, block_stream

EQUITY_LIMIT, VIX_LIMIT = 0.03, 0.3
"""The least bias of an implied vol that is worth a warning, in vol points."""

FUTURE_LIMIT = 0.02
"""The same for a VIX future, in index points."""

_NEGLIGIBLE = 1e-3  # firings for each path


def bias_remedy(simulation: SimulationSpec) -> str:
    """What to change in the job for less bias."""
    default = SimulationSpec()
    if simulation.step == AUTO and simulation.scheme == default.scheme:
        refine = f"{2 * simulation.refine:g}"
        return f"Set simulation.refine = {refine} or more; `lhdist converge` tells how much."
    return (
        f'Use simulation.step = "{AUTO}" and simulation.scheme = "{default.scheme}", or shorten '
        "simulation.step; `lhdist converge` tells by how much."
    )


def guard_warnings(
    job: Job, simulator: Simulator, times: Floats, counts: Ints, paths: int, reads_vix: Bools
) -> list[str]:
    """A warning for each guard whose effect on prices can matter.

    `counts` [time, event] are the firings on `paths` paths, and `reads_vix` marks the times at
    which the VIX is priced or kept. The floor on V changes only what is stored, and no price.
    """
    fired = dict(zip(EVENTS, counts.T, strict=True))
    total = (
        fired["degenerate_steps"] + fired["martingale_breaks"] + fired["floored_vix"] * reads_vix
    )
    if total.sum() <= _NEGLIGIBLE * paths:
        return []
    with threadpool_limits(1), np.errstate(all="ignore"):
        block = simulator.simulate(block_stream(job.simulation.seed or 0, 0))
    mean = job.model.build().forward_variance.integral(times)
    years = np.maximum(times, times[1])
    effects = (
        (
            100 * (np.sqrt(mean + block.excess[0]) - np.sqrt(mean)) / np.sqrt(years),
            EQUITY_LIMIT,
            "some of the steps had a negative variance ahead. Flooring it raises implied vols by "
            "about {:.2g} vol points",
        ),
        (
            100 * block.lost_mean * np.sqrt(np.pi / (2 * years)),  # a delta of 1/2, over the vega
            EQUITY_LIMIT,
            "some steps had ρβ > 1, where the spot is no martingale. That moves at-the-money "
            "prices by about {:.2g} vol points",
        ),
        (
            _vix_floor_effect(block) * reads_vix,
            FUTURE_LIMIT,
            "VIX² was negative on some paths, and was floored at 0. That may move VIX prices by "
            "{:.2g} points",
        ),
    )
    return [
        f"{text.format(effect.max())} at time {times[effect.argmax()]:.4g}. "
        + bias_remedy(job.simulation)
        for effect, limit, text in effects
        if effect.max() > limit
    ]


def _vix_floor_effect(block: Block) -> Floats:
    """How far the future would move if VIX² were reflected at 0 rather than floored, in points."""
    share = block.events[:, EVENTS.index("floored_vix")] / BLOCK
    return 100 * np.sqrt(share * block.excess[1])
