"""One job under several schemes and step counts, on one cluster."""

import math
from collections.abc import Sequence
from dataclasses import replace

import xarray as xr
from numpy.random import SeedSequence

from lhdist.convergence.table import tabulate
from lhdist.convergence.targets import moments_of
from lhdist.convergence.trial import DIVERGED, Trial, grid_values, measurements
from lhdist.engine.execute import Progress
from lhdist.engine.identity import seeded
from lhdist.engine.launch import gather
from lhdist.engine.run import Run
from lhdist.errors import InputError
from lhdist.job.simulation import AUTO
from lhdist.job.spec import Job
from lhdist.runtime.connect import ClusterSpec
from lhdist.schemes.base import Diverged

_AROUND_THE_JOBS_OWN = (1 / 4, 1 / 2, 1, 2, 4)


def study(
    job: Job,
    counts: Sequence[int] | None,
    schemes: Sequence[str] | None,
    where: ClusterSpec,
    progress: Progress | None = None,
) -> xr.Dataset:
    """By default, the job's own scheme at step counts around its own."""
    job = _pared(job)
    moments = moments_of(job)
    counts, notes = _distinct(job, counts or _usual_counts(job), explain=bool(counts))
    cells = [(scheme, count) for scheme in schemes or [job.simulation.scheme] for count in counts]
    runs, trials = {}, []
    for scheme, count in cells:
        variant = _variant(job, scheme, count)
        try:
            with_swap = replace(variant, instruments=(*job.instruments, moments.swap))
            runs[scheme, count] = variant, Run(with_swap, None, [moments.square])
        except Diverged as error:
            trials.append(_diverged(variant, count, error.needed_step))

    results = gather([run for _, run in runs.values()], where, progress) if runs else []
    for ((scheme, count), (variant, _)), prices in zip(runs.items(), results, strict=True):
        values = measurements(variant, prices, moments, prices.isel(instrument=[-2, -1]))
        warnings = prices.attrs["diagnostics"]["warnings"]
        trials.append(Trial(f"{scheme} at steps={count}", scheme, count, values, warnings))
    trials.sort(key=lambda trial: cells.index((trial.scheme, trial.steps)))
    return tabulate(job, trials, notes)


def _pared(job: Job) -> Job:
    """The job without what would stop it early, add to its cost or cut its equal steps."""
    if job.sweep:
        raise InputError(
            f"{job.name} has a [sweep], and a study is of one model. Remove it, or choose a value "
            f"for each of its keys, as with --set {next(iter(job.sweep))}=VALUE."
        )
    job = seeded(job).replace({"simulation.target_stderr": None, "simulation.greeks": False})
    return job if job.simulation.step == AUTO else _unobserved(job)


def _unobserved(job: Job) -> Job:
    """The job without its stored paths, and without the times that only they need."""
    horizon = float(job.observed_times()[-1])
    changes = {"simulation.horizon": horizon, "simulation.observe": None, "store.keep_paths": False}
    return job.replace(changes)


def _usual_counts(job: Job) -> list[int]:
    grid = job.grid()
    is_auto = job.simulation.step == AUTO
    own = grid.size if is_auto else round(grid.observed[-1] / grid.lengths.max(), 6)
    return [math.ceil(own * factor) for factor in _AROUND_THE_JOBS_OWN]


def _distinct(job: Job, counts: Sequence[int], explain: bool) -> tuple[list[int], list[str]]:
    """Of the counts that the instruments' dates cut into one grid, the largest stands for all."""
    alike: dict[int, list[int]] = {}
    for count in sorted(set(counts)):
        alike.setdefault(_stepped(job, count).grid().size, []).append(count)
    notes = [
        f"the instruments' dates give the counts {', '.join(map(str, same))} the same grid of "
        f"{size:,} steps. It is run once, and listed under {same[-1]}."
        for size, same in alike.items()
        if explain and len(same) > 1
    ]
    return [same[-1] for same in alike.values()], notes


def _stepped(job: Job, count: int) -> Job:
    """The job on about `count` steps: equal ones, or those of its automatic grid refined."""
    job = job.replace({"simulation.refine": None})
    if job.simulation.step != AUTO:
        return job.replace({"simulation.step": float(job.observed_times()[-1]) / count})
    job = job.replace({"simulation.refine": count / job.grid().size})
    return _unobserved(job).with_grid(job.grid().to_steps())


def _variant(job: Job, scheme: str, count: int) -> Job:
    """Each run has a seed of its own, so that the noise of a difference between runs is known."""
    seed = SeedSequence(job.simulation.seed, spawn_key=(count, *scheme.encode()))
    changes = {"simulation.scheme": scheme, "simulation.seed": int(seed.generate_state(1)[0])}
    return _stepped(job, count).replace(changes)


def _diverged(job: Job, count: int, needed_step: float) -> Trial:
    scheme, enough = job.simulation.scheme, math.ceil(job.observed_times()[-1] / needed_step)
    if job.simulation.step == AUTO:
        enough = math.ceil(count * job.grid().lengths.max() / needed_step)
    values = grid_values(job) | {"status": DIVERGED, "needed_step": needed_step}
    warning = f"diverged. It needs a step under {needed_step:.3g} years: {enough:,} steps or more."
    return Trial(f"{scheme} at steps={count}", scheme, count, values, [warning])
