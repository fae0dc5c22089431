"""Planning a run: everything that all paths share is computed here, once, on the client."""

import bisect
import math
import shutil
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np
import psutil
from numpy.random import SeedSequence
from threadpoolctl import threadpool_limits

from lhdist.analytic.moments import spot_moment_is_finite
from lhdist.arrays import Floats
from lhdist.engine.payments import payments_today
from lhdist.engine.plan import Plan
from lhdist.engine.self_check import sentinels
from lhdist.engine.training import check_exercise_dates, european_prices
from lhdist.engine.variants import Variant, plan_greeks
from lhdist.errors import InputError
from lhdist.estimators.book import BookEstimator
from lhdist.instruments.custom import CustomPayoff, CustomTerms
from lhdist.instruments.paths import NO_LEVERED_VIX, QUANTITIES, PricingContext, with_jumps
from lhdist.job.feasibility import check_curve
from lhdist.job.model import ModelSpec
from lhdist.job.spec import Job
from lhdist.model.grid import Grid
from lhdist.model.heston import LiftedHeston
from lhdist.schemes.base import Diverged, Scheme
from lhdist.schemes.registry import SCHEMES, scheme_class
from lhdist.schemes.simulator import BLOCK, Simulator
from lhdist.store.layout import Layout
from lhdist.store.location import Location
from lhdist.version import SCHEMES_WITHOUT_PRICE_CONTROLS

COARSENING = 4
"""Under a tolerance, the coarse grid has this many times fewer steps than the job's."""

MAX_CHUNK_BYTES = 4 * 2**30
MAX_CHUNKS = 10_000_000

_STEP_SECONDS, _ROW_SECONDS = 1.2e-7, 4e-8  # The cost on one path of a step, and of an instrument.
_SHORTEST_TASK, _LONGEST_TASK = 1.0, 8.0  # in seconds
_USUAL_CHUNK_BYTES = 2**26


@threadpool_limits.wrap(limits=1)  # The plan's bits must not depend on the client's cores.
def make_plan(job: Job, custom: Sequence[CustomPayoff | CustomTerms] = ()) -> Plan:
    """Return the plan of a job that has its seed, or raise InputError if it passes a limit."""
    check_exercise_dates(job, job.instruments)
    plan = _plan_on(job.grid(custom), job, custom)
    if job.simulation.self_check and not job.simulation.has_tolerance:
        plan = replace(plan, sentinels=sentinels(job, plan.book.instruments, plan.book.context))
    if job.tolerance_choice and (rows := job.tolerance_choice["compared_rows"]):
        compared = tuple(job.instruments[row] for row in rows if row < len(job.instruments))
        coarse = prices_only(job).replace({"simulation.seed": derived_seed(job, *b"coarse grid")})
        coarse = replace(coarse, instruments=compared)
        last = max(plan.book.instruments[row].expiry for row in rows)
        grid = plan.grid.until(last).refined(1 / COARSENING)
        plan = replace(plan, coarse=_plan_on(grid, coarse, custom))
    return plan


def prices_only(job: Job) -> Job:
    """Return the job without its Greeks, its self-check and its stored paths."""
    keys = ("simulation.greeks", "simulation.self_check", "store.keep_paths")
    return job.replace(dict.fromkeys(keys, False))


def derived_seed(job: Job, *key: int) -> int:
    """Return a seed whose streams are independent of the job's own, and of any other key's."""
    return int(SeedSequence(job.simulation.seed, spawn_key=key).generate_state(1)[0])


def _plan_on(grid: Grid, job: Job, custom: Sequence[CustomPayoff | CustomTerms]) -> Plan:
    assert job.simulation.seed is not None
    model = job.model.build()
    warnings = check_curve(job, model, grid.observed[-1])
    custom_times = [time for payoff in custom for time in payoff.times]
    layout = _layout(job, grid, model, 1)  # A job that is too large is refused before any work.
    simulator, market = _simulator(job, grid), job.market.build()
    context = PricingContext(
        grid.observed,
        market,
        simulator.means,
        job.simulation.variance_reduction,
        _moment_explosion_time(model, grid.observed),
        model=model,
        european_prices=european_prices(job, job.instruments),
        paid_today=payments_today(job),
        uses_price_controls=_uses_price_controls(job),
    )
    book, variants = BookEstimator(job.instruments, [context], custom), [(simulator, context)]
    if job.simulation.greeks:
        greeks, bumped = plan_greeks(job, book, custom_times)
        layout = _layout(job, grid, model, 1 + len(bumped))
        variants += [_simulation_of(variant, grid, context) for variant in bumped]
        book = BookEstimator(job.instruments, [each for _, each in variants], custom, greeks)
    return Plan(job.simulation.seed, layout, grid, book, variants, warnings, custom_times)


def _uses_price_controls(job: Job) -> bool:
    return job.sampling_version > 1 and job.simulation.scheme not in SCHEMES_WITHOUT_PRICE_CONTROLS


def _simulation_of(
    variant: Variant, grid: Grid, context: PricingContext
) -> tuple[Simulator, PricingContext]:
    """Return a variant's simulator and context. Its payoffs still ask for the job's own times."""
    model, clock = variant.job.model.build(), variant.clock
    moved = Grid(clock(grid.observed), clock(grid.edges), grid.counts)
    simulator = _simulator(variant.job, moved)
    return simulator, replace(context, means=simulator.means, model=model, clock=clock)


def _layout(job: Job, grid: Grid, model: LiftedHeston, variants: int) -> Layout:
    store, times = job.store, tuple(grid.observed.tolist())
    quantities = with_jumps(store.quantities, model) if store.keep_paths else ()
    if model.leverage and "vix" in quantities:
        if store.quantities != QUANTITIES:  # The default asks for whatever the model has.
            raise InputError(f"{job.name}, store.quantities: vix is listed, but {NO_LEVERED_VIX}")
        quantities = tuple(name for name in quantities if name != "vix")
    factors = model.kernel.weights.size if store.keep_paths and store.factors else 0
    layout = Layout(job.simulation.paths, BLOCK, times, quantities, factors, store.dtype)
    size = chunk_paths(job, grid.size, variants, layout.bytes_per_path)
    layout = replace(layout, chunk_paths=size)
    check_chunks(job, layout, variants, grid.size)
    return layout


def _simulator(job: Job, grid: Grid) -> Simulator:
    try:
        steps = (tuple(each.tolist()) for each in (grid.observed, grid.edges, grid.counts))
        scheme = scheme_class(job.simulation.scheme, job.sampling_version)
        return _built(scheme, job.model, job.simulation.vix_window, *steps)
    except Diverged as error:
        stable = ", ".join(f'"{name}"' for name, each in SCHEMES.items() if each.always_stable)
        message = f"{job.name}: {error} The schemes {stable} are stable at any step."
        raise Diverged(message, error.needed_step) from None


@lru_cache(maxsize=3)  # A tolerance's pilots and its run share two grids.
def _built(
    scheme: type[Scheme], model: ModelSpec, window: float, *steps: tuple[float, ...]
) -> Simulator:
    return Simulator(scheme, model.build(), Grid(*map(np.array, steps)), window)


def _moment_explosion_time(model: LiftedHeston, times: Floats) -> float:
    """Return the first observed time at which E[S³] is infinite, or infinity if there is none.

    Without a third moment, a sample mean is far from normal, and its standard error misleads.
    A constant leverage L is the pure model with L times the vol of vol.
    """
    if model.leverage:  # The twin's tail counts too.
        model = replace(model, vol_of_vol=model.vol_of_vol * max(model.leverage.on_high_spots, 1))

    def is_infinite(time: float) -> bool:
        return not spot_moment_is_finite(model, 3, time)

    if not is_infinite(times[-1]):
        return np.inf
    return float(times[bisect.bisect(times, False, 1, key=is_infinite)])


def chunk_paths(job: Job, steps: int, variants: int, bytes_per_path: int) -> int:
    """Return the paths in a chunk: the job's choice in whole blocks, or a power of two of blocks.

    A task should take a second, so that the scheduler's overhead is negligible, and up to eight in
    a very long run. A small run gets smaller chunks, so that it spreads over several cores.
    The choice depends on the job alone, never on the cluster.
    """
    simulation = job.simulation
    if simulation.chunk_paths is not None:
        return BLOCK * math.ceil(min(simulation.chunk_paths, 2**40) / BLOCK)
    seconds = variants * (steps * _STEP_SECONDS + len(job.instruments) * _ROW_SECONDS)
    aim = min(max(job.expected_paths * seconds / 4096, _SHORTEST_TASK), _LONGEST_TASK)
    if simulation.target_stderr is not None:
        aim = _SHORTEST_TASK / 4
    paths = min(aim / seconds, job.expected_paths / 16, _USUAL_CHUNK_BYTES / max(bytes_per_path, 1))
    return BLOCK * 2 ** max(round(math.log2(paths / BLOCK)), 0)


def check_chunks(job: Job, layout: Layout, variants: int, steps: int) -> None:
    """Refuse chunks that are too large for a worker's memory, or too many."""
    copies = variants * (2 if job.model.leverage else 1)  # Each path has a twin.
    per_block = 8 * BLOCK * len(layout.times) * (7 * copies + layout.factors)
    if any(each.is_continuous for each in job.instruments):
        per_block += 4 * BLOCK * steps * (3 * copies + 6)
    needed = per_block + 2 * layout.chunk_paths * layout.bytes_per_path
    if needed > MAX_CHUNK_BYTES:
        raise InputError(
            f"{job.name}: a chunk of {layout.chunk_paths:,} paths at {len(layout.times):,} "
            f"times needs {_size(needed)} of memory, and the limit is {_size(MAX_CHUNK_BYTES)}. "
            "Lower simulation.chunk_paths, observe fewer times, or keep less in [store]."
        )
    if layout.chunks > MAX_CHUNKS:
        raise InputError(
            f"{job.name}: simulation.paths = {layout.paths:,} makes {layout.chunks:,} chunks, and "
            f"the limit is {MAX_CHUNKS:,}. Raise simulation.chunk_paths, or ask for fewer paths."
        )


def check_free_space(job: Job, needed: int, location: Location | None) -> None:
    """Refuse a run that would fill the disk or, if it has no store, the client's memory."""
    if location is None:
        free, where = psutil.virtual_memory().available, "of memory"
    elif location.is_local:
        folder = next(path for path in Path(location.url, "any").parents if path.exists())
        free, where = shutil.disk_usage(folder).free, f"of disk in {folder}"
    else:
        return
    if needed > free:
        raise InputError(
            f"{job.name}: simulation.paths = {job.simulation.paths:,} needs {_size(needed)} "
            f"{where}, and {_size(free)} is free. Ask for fewer paths or observed times, set "
            "store.keep_paths = false, or write to a store with more room."
        )


def _size(count: float) -> str:
    return f"{count / 2**30:,.1f} GiB"
