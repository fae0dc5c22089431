"""The pilot runs of a run to a tolerance. They are small, and run on the client.

Each has streams of its own, so that the choices made here don't bias the run that follows.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from threadpoolctl import threadpool_limits

from lhdist.engine.accumulator import Accumulator
from lhdist.engine.error_bounds import Assessment
from lhdist.engine.exact_values import ExactValues
from lhdist.engine.plan import simulate_chunk
from lhdist.engine.planning import COARSENING, derived_seed, make_plan, prices_only
from lhdist.engine.results import price_table
from lhdist.engine.scenario import MIN_PATHS
from lhdist.engine.self_check import exact_vols, vanillas
from lhdist.engine.step_bias import VolErrors
from lhdist.engine.training import trained
from lhdist.engine.variants import plan_greeks
from lhdist.instruments.custom import CustomPayoff
from lhdist.job.spec import Job, ToleranceChoice
from lhdist.model.grid import Grid
from lhdist.schemes.simulator import BLOCK

UNKNOWN_CONTRACTION = 0.5
"""The contraction where there is no bias to measure. It is that of a scheme of order one half."""

_BEST_CONTRACTION, _WORST_CONTRACTION = 1 / COARSENING, 0.75
_FIRST_BLOCKS, _MOST_BLOCKS = 4, 256  # of each run that measures the contraction
_PILOT_SHARE = 1 / 8  # of the run's paths, or of its cost, that a further pilot may take
_PAYOFF_STEPS = 3  # The vanillas cost about as much as this many steps.

_BIAS_BLOCKS, _MOST_REFINEMENT = 16, 16
_BIAS_PER_REFINEMENT = 5  # in tolerances on the coarse grid, as fitted to random jobs


class Pilot:
    """What small runs say of one scenario. The first is one block on the job's own grid.

    The `coarse` grid has a quarter of the job's steps.
    """

    def __init__(
        self, job: Job, custom: Sequence[CustomPayoff], exact: ExactValues, coarse: Grid
    ) -> None:
        self._job, self._custom, self._exact, self._coarse = job, custom, exact, coarse
        self._totals = _simulate(job, custom, "noise", 1)
        self.assess(job.tolerance_choice)

    def assess(self, choice: ToleranceChoice | None) -> None:
        """Set the `assessment` of the first block, and the `paths` that the run should need."""
        job = replace(self._job, tolerance_choice=choice)
        self.assessment = Assessment(job, self._totals, self._exact)
        self.paths = max(self.assessment.costliest()[1], MIN_PATHS)

    def seconds(self) -> float:
        """Return the CPU time that the run should take on this grid, with its Greeks."""
        plan = self._totals.plan
        greeks = self._job.simulation.greeks
        bumped = plan_greeks(self._job, plan.book, plan.custom_times)[1] if greeks else []
        return (1 + len(bumped)) * self._totals.cpu_seconds * self.paths / BLOCK

    def refinement(self) -> int:
        """Return the factor by which to refine the grid, for the rows that have an exact price.

        It comes from the coarse grid, where a bias is easy to see. It is only a guess, which the
        run itself checks. The pilot of a long run is far noisier than the tolerance, so only a
        certain bias counts there.
        """
        blocks = int(_PILOT_SHARE * self.paths / BLOCK)
        if not (min(blocks, _BIAS_BLOCKS) and np.isfinite(self._exact.prices).any()):
            return 1
        job = replace(self._job.with_grid(self._coarse.to_steps()), tolerance_choice=None)
        totals = _simulate(job, self._custom, "bias", min(blocks, _BIAS_BLOCKS))
        bias = Assessment(job, totals, self._exact).clear_bias(1 if blocks <= _BIAS_BLOCKS else 4)
        return round(min(1 + bias.max() / _BIAS_PER_REFINEMENT, _MOST_REFINEMENT))

    def contraction(self) -> float:
        """Return the factor by which the job's grid has less bias than the coarse one."""
        path_steps = self.paths * self._totals.plan.grid.size
        return measure_contraction(self._job, self._coarse.lengths.max(), _PILOT_SHARE * path_steps)


def measure_contraction(job: Job, shortest_step: float, path_steps: float) -> float:
    """Return the factor by which four times the steps multiply a bias under the job's model.

    It is measured on vanillas at the horizon, at first with one step and with four, and is never
    taken to be better than first order. A worse result makes a run far longer, so it is measured
    again while that costs fewer than `path_steps`: with more paths if it may be noise, and
    otherwise with four times the steps, as long as they are no shorter than `shortest_step`.
    """
    horizon = float(job.observed_times()[-1])
    options = vanillas(job, [horizon])
    settings = {"observe": None, "horizon": None, "refine": None, "variance_reduction": True}
    job = replace(job, instruments=tuple(options), tolerance_choice=None)
    job = job.replace({"model.leverage": None})  # Its own bias is of first order.
    job = job.replace({f"simulation.{key}": value for key, value in settings.items()})
    exact = exact_vols(job, options)

    @cache
    def bias_and_noise(steps: int, blocks: int) -> tuple[float, float]:
        """Return the norms of the vols' biases and of their standard errors."""
        stepped = job.replace({"simulation.step": horizon / steps})
        totals = _simulate(stepped, (), f"{steps} steps", blocks)
        found = VolErrors.of(price_table(totals.plan.book, totals.estimates()), exact)
        error, stderr = found.error, found.stderr
        noise = np.nansum(stderr**2)
        return math.sqrt(max(np.nansum(error**2 - stderr**2), 0.0)), math.sqrt(noise)

    contraction, steps, blocks = None, 1, _FIRST_BLOCKS
    while blocks <= _MOST_BLOCKS and contraction != _BEST_CONTRACTION:
        cost = blocks * BLOCK * ((1 + COARSENING) * steps + 2 * _PAYOFF_STEPS)
        if contraction and cost > path_steps:
            break
        coarse, noise = bias_and_noise(steps, blocks)
        if coarse > 4 * noise:
            fine, _ = bias_and_noise(COARSENING * steps, blocks)
            contraction = min(max(fine / coarse, _BEST_CONTRACTION), _WORST_CONTRACTION)
            if fine - 2 * noise > _BEST_CONTRACTION * coarse:
                steps *= COARSENING
                if horizon / steps < shortest_step:
                    break
                continue
        blocks *= 4
    return contraction or UNKNOWN_CONTRACTION


@threadpool_limits.wrap(limits=1)
def _simulate(job: Job, custom: Sequence[CustomPayoff], purpose: str, blocks: int) -> Accumulator:
    """Run a pilot as one chunk."""
    seed, paths = derived_seed(job, *f"pilot: {purpose}".encode()), blocks * BLOCK
    sizes = {"simulation.seed": seed, "simulation.paths": paths, "simulation.chunk_paths": paths}
    totals = Accumulator(trained(make_plan(prices_only(job).replace(sizes), custom)))
    totals.add(0, simulate_chunk(totals.plan, 0)[1])
    return totals
