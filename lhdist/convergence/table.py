"""The table of a convergence study, built from one trial for each scheme and step count."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from lhdist.convergence.bias import DONE, reference_warnings, with_errors, with_orders
from lhdist.convergence.moments import MomentTargets
from lhdist.convergence.targets import exact_targets, label_targets
from lhdist.engine.resume import describe_job
from lhdist.job.simulation import AUTO
from lhdist.job.spec import Job
from lhdist.model.grid import locate
from lhdist.store.store import COMPLETE

# Each variable's long name and units.
_TARGET_UNITS = "those of the target: see the coordinate `unit`"
_ATTRIBUTES = {
    "scheme": ("scheme", None),
    "steps": ("steps to the horizon, as asked for", "1"),
    "target": ("moment of X at the horizon, or instrument", None),
    "unit": ("the target's unit", None),
    "status": ("done or diverged, or empty where no store fills the cell", None),
    "grid_steps": ("steps taken, once the instruments' dates have cut the grid", "1"),
    "step": ("longest step", "years"),
    "refine": ("simulation.refine of an automatic grid", "1"),
    "needed_step": ("longest step at which the scheme is stable", "years"),
    "target_step": ("longest step before the target's expiry", "years"),
    "paths": ("paths", "1"),
    "seed": ("the run's own seed", None),
    "cpu_seconds": ("CPU time", "s"),  # Older xarray would decode "seconds" as a timedelta.
    "estimate": ("Monte Carlo estimate", _TARGET_UNITS),
    "stderr": ("standard error of the estimate", _TARGET_UNITS),
    "flag": ("why the standard error can't be trusted", None),
    "reference": ("exact value, or else the Richardson extrapolation", _TARGET_UNITS),
    "reference_kind": ("exact, richardson or none", None),
    "reference_stderr": ("standard error of the reference", _TARGET_UNITS),
    "reference_slack": ("allowance for the reference's own bias", _TARGET_UNITS),
    "in_reference": ("whether the reference is extrapolated from this run", None),
    "error": ("estimate less the reference", _TARGET_UNITS),
    "error_stderr": ("standard error of the error", _TARGET_UNITS),
    "noise_floor": ("size under which an error can't be told from zero", _TARGET_UNITS),
    "order": ("fitted order of convergence in the step", "1"),
    "order_stderr": ("standard error of the order", "1"),
    "store": ("store", None),
    "settling": ("price from the first paths", _TARGET_UNITS),
    "settling_stderr": ("standard error of the price from the first paths", _TARGET_UNITS),
    "settling_paths": ("paths so far, or 0 past a store's end", "1"),
}

# The values of a cell that no trial fills: those of the run, and those of each target.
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


@dataclass(frozen=True, eq=False)
class Trial:
    """One run of a study. `values` are the table's variables for it, and `name` is for messages."""

    name: str
    scheme: str
    steps: int
    values: dict[str, Any]
    warnings: list[str]


def measurements(
    job: Job, prices: xr.Dataset, moments: MomentTargets, moment_rows: xr.Dataset | None
) -> dict[str, Any]:
    """Return the `values` of a finished run, whose `prices` start with the job's instruments."""
    means = noises = np.full(2, np.nan)
    flags = np.full(2, "", object)
    if moment_rows is not None:
        means, noises = moments.estimate(moment_rows["price"].values, moment_rows["stderr"].values)
        flags = moment_rows["flag"].values
    book, diagnostics = prices.isel(instrument=slice(len(job.instruments))), prices.diagnostics
    return grid_values(job) | {
        "status": DONE,
        "estimate": np.append(means, book["price"]),
        "stderr": np.append(noises, book["stderr"]),
        "flag": np.append(flags, book["flag"]),
        "paths": diagnostics["paths"],
        "seed": str(diagnostics["seed"]),
        "cpu_seconds": diagnostics["cpu_seconds"],
    }


def grid_values(job: Job) -> dict[str, Any]:
    """Describe the job's grid. A target depends only on the steps before its expiry."""
    grid = job.grid()
    longest = np.maximum.accumulate(grid.lengths)
    expiries = [*grid.observed[[-1, -1]], *(row.expiry for row in job.instruments)]
    return {
        "grid_steps": grid.size,
        "step": longest[-1],
        "refine": job.simulation.refine if job.simulation.step == AUTO else np.nan,
        "target_step": longest[grid.marks[locate(grid.observed, expiries)] - 1],
    }


def tabulate(job: Job, trials: Sequence[Trial], notes: Sequence[str]) -> xr.Dataset:
    """Return the study's result: the trials' values, with their errors, orders and warnings."""
    exact, exact_warnings = exact_targets(job)
    table = with_orders(with_errors(_collect(label_targets(job), trials), exact))
    general = list(dict.fromkeys([*job.warnings, *notes, *exact_warnings]))
    warnings = [*general, *_run_warnings(trials, general), *reference_warnings(table)]
    table.attrs = describe_job(job, "convergence")
    return with_long_names(table.assign_attrs(status=COMPLETE, diagnostics={"warnings": warnings}))


def _collect(targets: xr.Dataset, trials: Sequence[Trial]) -> xr.Dataset:
    """Return the trials' values along `scheme`, `steps` and `target`."""
    schemes = list(dict.fromkeys(trial.scheme for trial in trials))
    counts = sorted({trial.steps for trial in trials})
    table = targets.assign_coords(scheme=np.array(schemes, object), steps=counts)
    for name, blank in (_BLANK_RUN | _BLANK_TARGET).items():
        dims = ("scheme", "steps", "target")[: 2 if name in _BLANK_RUN else 3]
        values = np.full([table.sizes[dim] for dim in dims], blank, object if blank == "" else None)
        for trial in trials:
            cell = schemes.index(trial.scheme), counts.index(trial.steps)
            values[cell] = trial.values.get(name, blank)
        table[name] = (dims, values)
    return table


def _run_warnings(trials: Sequence[Trial], known: Sequence[str]) -> list[str]:
    """Return each warning that isn't `known` once, led by the names of the runs that gave it."""
    sources: dict[str, list[str]] = {}
    for trial in trials:
        for text in trial.warnings:
            sources.setdefault(text, []).append(trial.name)
    return [f"{', '.join(names)}: {text}" for text, names in sources.items() if text not in known]


def with_long_names(dataset: xr.Dataset) -> xr.Dataset:
    """Give the dataset's variables their long names and units, and return it."""
    for name, (long_name, units) in _ATTRIBUTES.items():
        if name in dataset.variables:
            dataset[name].attrs = {"long_name": long_name} | ({"units": units} if units else {})
    return dataset
