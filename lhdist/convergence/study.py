"""A convergence study: one job, run under several schemes and step counts on one cluster."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import xarray as xr

from lhdist.convergence.bias import DIVERGED
from lhdist.convergence.table import Trial, grid_values, measurements, tabulate
from lhdist.convergence.targets import moments_of
from lhdist.engine.driver import Progress, run_without_store
from lhdist.engine.planning import derived_seed
from lhdist.engine.resume import seeded
from lhdist.engine.scenario import ScenarioRun
from lhdist.errors import InputError
from lhdist.job.simulation import AUTO, TOLERANCES
from lhdist.job.spec import Job
from lhdist.runtime.connect import ClusterSpec
from lhdist.schemes.base import Diverged
from lhdist.store.lease import exclusive
from lhdist.store.store import COMPLETE, CREATING, Store

_DEFAULT_MULTIPLES = (1 / 4, 1 / 2, 1, 2, 4)  # These multiply the job's own number of steps.


def study(
    job: Job,
    counts: Sequence[int] | None,
    schemes: Sequence[str] | None,
    where: ClusterSpec,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Run the job under each scheme at each number of steps, and return the table of errors.

    The default is the job's own scheme, at step counts around its own.
    """
    job = _base_job(job)
    moments = moments_of(job)
    counts, notes = _distinct_counts(job, counts or _default_counts(job), explain=bool(counts))
    cells = [(scheme, count) for scheme in schemes or [job.simulation.scheme] for count in counts]
    runs, trials = {}, []
    for scheme, count in cells:
        variant = _variant(job, scheme, count)
        try:
            with_swap = replace(variant, instruments=(*job.instruments, moments.swap))
            runs[scheme, count] = variant, ScenarioRun(with_swap, None, [moments.square])
        except Diverged as error:
            trials.append(_diverged_trial(variant, count, error.needed_step))

    results = run_without_store([run for _, run in runs.values()], where, progress) if runs else []
    for ((scheme, count), (variant, _)), prices in zip(runs.items(), results, strict=True):
        values = measurements(variant, prices, moments, prices.isel(instrument=[-2, -1]))
        warnings = prices.attrs["diagnostics"]["warnings"]
        trials.append(Trial(f"{scheme} at steps={count}", scheme, count, values, warnings))
    trials.sort(key=lambda trial: cells.index((trial.scheme, trial.steps)))
    return tabulate(job, trials, notes)


def into_store(store: Store, compute: Callable[[], xr.Dataset], overwrite: bool) -> xr.Dataset:
    """Compute a study into a store, which is locked first and replaced only on success."""
    _check_free(store, overwrite)
    with store.location.explained(), exclusive(store.location) as lease:
        _check_free(store, overwrite)  # Check again, now that nobody else can write.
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


def _base_job(job: Job) -> Job:
    """Return the job without the settings that stop a run early, add cost or split its steps."""
    if job.sweep:
        raise InputError(
            f"{job.name} has a [sweep], and a study is of one model. Remove it, or choose a value "
            f"for each of its keys, as with --set {next(iter(job.sweep))}=VALUE."
        )
    unset = (f"simulation.{key}" for key in ("target_stderr", *TOLERANCES, "greeks"))
    job = seeded(job).replace({**dict.fromkeys(unset), "simulation.self_check": False})
    return job if job.simulation.step == AUTO else _without_paths(job)


def _without_paths(job: Job) -> Job:
    """Return the job without stored paths, and without the times that only they need."""
    horizon = float(job.observed_times()[-1])
    changes = {"simulation.horizon": horizon, "simulation.observe": None, "store.keep_paths": False}
    return job.replace(changes)


def _default_counts(job: Job) -> list[int]:
    grid = job.grid()
    is_auto = job.simulation.step == AUTO
    own = grid.size if is_auto else round(grid.observed[-1] / grid.lengths.max(), 6)
    return [math.ceil(own * factor) for factor in _DEFAULT_MULTIPLES]


def _distinct_counts(job: Job, counts: Sequence[int], explain: bool) -> tuple[list[int], list[str]]:
    """Return one count for each distinct grid and, if `explain` is set, notes on the others.

    The instruments' dates can turn several counts into the same grid. The largest is kept.
    """
    alike: dict[int, list[int]] = {}
    for count in sorted(set(counts)):
        alike.setdefault(_with_steps(job, count).grid().size, []).append(count)
    notes = [
        f"the instruments' dates give the counts {', '.join(map(str, same))} the same grid of "
        f"{size:,} steps. It is run once, and listed under {same[-1]}."
        for size, same in alike.items()
        if explain and len(same) > 1
    ]
    return [same[-1] for same in alike.values()], notes


def _with_steps(job: Job, count: int) -> Job:
    """Return the job with about `count` steps: equal ones, or its automatic grid refined."""
    job = job.replace({"simulation.refine": None})
    if job.simulation.step != AUTO:
        return job.replace({"simulation.step": float(job.observed_times()[-1]) / count})
    job = job.replace({"simulation.refine": count / job.grid().size})
    return _without_paths(job).with_grid(job.grid().to_steps())


def _variant(job: Job, scheme: str, count: int) -> Job:
    """Return one run's job. Each has its own seed, so that the runs are independent."""
    seed = derived_seed(job, count, *scheme.encode())
    return _with_steps(job, count).replace({"simulation.scheme": scheme, "simulation.seed": seed})


def _diverged_trial(job: Job, count: int, needed_step: float) -> Trial:
    """Return the trial of a scheme that is unstable here, with the steps that it would need."""
    scheme, enough = job.simulation.scheme, math.ceil(job.observed_times()[-1] / needed_step)
    if job.simulation.step == AUTO:
        enough = math.ceil(count * job.grid().lengths.max() / needed_step)
    values = grid_values(job) | {"status": DIVERGED, "needed_step": needed_step}
    warning = f"diverged. It needs a step under {needed_step:.3g} years: {enough:,} steps or more."
    return Trial(f"{scheme} at steps={count}", scheme, count, values, [warning])
