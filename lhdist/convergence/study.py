"""One job under several schemes and step counts, on one cluster."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.random import SeedSequence

from lhdist.convergence.bias import reference_warnings, with_errors, with_orders
from lhdist.convergence.targets import (
    DIVERGED,
    Trial,
    described,
    exact_targets,
    grid_values,
    label_targets,
    measurements,
    moments_of,
)
from lhdist.engine.driver import Progress, run_without_store
from lhdist.engine.resume import describe_job, seeded
from lhdist.engine.scenario import ScenarioRun
from lhdist.errors import InputError
from lhdist.job.simulation import AUTO
from lhdist.job.spec import Job
from lhdist.runtime.connect import ClusterSpec
from lhdist.schemes.base import Diverged
from lhdist.store.lease import exclusive
from lhdist.store.store import COMPLETE, CREATING, Store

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
            runs[scheme, count] = variant, ScenarioRun(with_swap, None, [moments.square])
        except Diverged as error:
            trials.append(_diverged(variant, count, error.needed_step))

    results = run_without_store([run for _, run in runs.values()], where, progress) if runs else []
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


_BLANK_RUN: dict[str, Any] = {
    "status": "",
    "grid_steps": 0,
    "step": np.nan,
    "refine": np.nan,
    "needed_step": np.nan,
    "paths": 0,
    "seed": "",
    "cpu_seconds": np.nan,
}
_BLANK_TARGET = {"estimate": np.nan, "stderr": np.nan, "flag": "", "target_step": np.nan}


def tabulate(job: Job, trials: Sequence[Trial], notes: Sequence[str]) -> xr.Dataset:
    exact, exact_warnings = exact_targets(job)
    table = with_orders(with_errors(_filled(label_targets(job), trials), exact))
    general = list(dict.fromkeys([*job.warnings, *notes, *exact_warnings]))
    warnings = [*general, *_run_warnings(trials, general), *reference_warnings(table)]
    table.attrs = describe_job(job, "convergence")
    return described(table.assign_attrs(status=COMPLETE, diagnostics={"warnings": warnings}))


def _filled(targets: xr.Dataset, trials: Sequence[Trial]) -> xr.Dataset:
    schemes = list(dict.fromkeys(trial.scheme for trial in trials))
    counts = sorted({trial.steps for trial in trials})
    table = targets.assign_coords(scheme=np.array(schemes, object), steps=counts)
    for name, blank in (_BLANK_RUN | _BLANK_TARGET).items():
        dims = ("scheme", "steps", "target")[: 2 if name in _BLANK_RUN else 3]
        values = np.full([table.sizes[dim] for dim in dims], blank, object if blank == "" else None)
        for trial in trials:
            values[schemes.index(trial.scheme), counts.index(trial.steps)] = trial.values.get(
                name, blank
            )
        table[name] = (dims, values)
    return table


def _run_warnings(trials: Sequence[Trial], known: Sequence[str]) -> list[str]:
    """Each once, after the runs that gave it."""
    sources: dict[str, list[str]] = {}
    for trial in trials:
        for text in trial.warnings:
            sources.setdefault(text, []).append(trial.name)
    return [f"{', '.join(names)}: {text}" for text, names in sources.items() if text not in known]


def into_store(store: Store, compute: Callable[[], xr.Dataset], overwrite: bool) -> xr.Dataset:
    """The store is claimed before the study starts, and replaced only once it has succeeded."""
    _check_free(store, overwrite)
    with store.location.explained(), exclusive(store.location) as lease:
        _check_free(store, overwrite)  # again, now that nobody else can write
        result = compute()
        lease.check()
        store.begin(result.attrs, [str(name) for name in result.variables])
        store.write_results(result)
        store.publish({}, COMPLETE)
    return result


def _check_free(store: Store, overwrite: bool) -> None:
    stored = store.peek()
    if stored and stored["status"] != CREATING and not overwrite:
        raise InputError(
            f"{store.location} already holds a {stored['kind']} result. Name another store, or "
            "pass --overwrite to delete this one."
        )
