"""Making a job ready to run: all that doesn't depend on the path is computed once, here."""

import bisect
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from lhdist.analytic.moments import spot_moment_is_finite
from lhdist.arrays import Floats
from lhdist.engine.bumps import bump
from lhdist.engine.plan import Plan
from lhdist.engine.sizing import check_chunks, chunk_paths
from lhdist.estimators.book import BookEstimator
from lhdist.instruments.custom import CustomPayoff, CustomTerms
from lhdist.instruments.paths import PricingContext
from lhdist.job.feasibility import check_curve
from lhdist.job.spec import Job
from lhdist.model.grid import Grid
from lhdist.model.heston import LiftedHeston
from lhdist.schemes.base import Diverged
from lhdist.schemes.registry import SCHEMES
from lhdist.schemes.simulator import BLOCK, Simulator
from lhdist.store.layout import Layout


@threadpool_limits.wrap(limits=1)  # the plan's bits must not depend on the client's cores
def make_plan(job: Job, custom: Sequence[CustomPayoff | CustomTerms] = ()) -> Plan:
    """Raises InputError for a job past a limit. The job must have its seed."""
    assert job.simulation.seed is not None
    grid = job.grid(custom)
    model = job.model.build()
    warnings = check_curve(job, model, grid.observed[-1])
    bumps = bump(job)
    layout = _layout(job, grid, model, len(bumps.jobs))

    simulator, wild_from = _simulator(job, model, grid), _wild_from(model, grid.observed)
    variants = []
    for variant in bumps.jobs:
        own = (
            simulator
            if variant.model == job.model
            else _simulator(variant, variant.model.build(), grid)
        )
        market, reduce = variant.market.build(), job.simulation.variance_reduction
        setting = PricingContext(
            grid.observed, market, variant.model.rho, own.means, reduce, wild_from
        )
        variants.append((own, setting))
    book = BookEstimator(
        job.instruments, [setting for _, setting in variants], custom, bumps.stencils
    )
    custom_times = [time for payoff in custom for time in payoff.times]
    return Plan(job.simulation.seed, layout, grid, book, variants, warnings, custom_times)


def _layout(job: Job, grid: Grid, model: LiftedHeston, variants: int) -> Layout:
    store, times = job.store, tuple(grid.observed.tolist())
    quantities = tuple(store.quantities) if store.keep_paths else ()
    factors = model.kernel.weights.size if store.keep_paths and store.factors else 0
    layout = Layout(job.simulation.paths, BLOCK, times, quantities, factors, store.dtype)
    size = chunk_paths(job, grid.size, variants, layout.bytes_per_path)
    layout = replace(layout, chunk_paths=size)
    check_chunks(job, layout, variants)
    return layout


def _simulator(job: Job, model: LiftedHeston, grid: Grid) -> Simulator:
    try:
        return Simulator(SCHEMES[job.simulation.scheme], model, grid, job.simulation.vix_window)
    except Diverged as error:
        stable = ", ".join(f'"{name}"' for name, each in SCHEMES.items() if each.always_stable)
        message = f"{job.name}: {error} The schemes {stable} are stable at any step."
        raise Diverged(message, error.needed_step) from None


def _wild_from(model: LiftedHeston, times: Floats) -> float:
    """The first observed time at which E[S³] is infinite, or infinity.

    Without a third moment a mean nears its normal law so slowly that error bars mislead.
    """

    def is_wild(time: float) -> bool:
        return not spot_moment_is_finite(model, 3, time)

    return (
        float(times[bisect.bisect(times, False, 1, key=is_wild)]) if is_wild(times[-1]) else np.inf
    )
