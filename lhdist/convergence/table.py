"""From trials to a study's dataset, along `scheme`, `steps` and `target`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from lhdist.convergence.names import described
from lhdist.convergence.order import with_orders
from lhdist.convergence.reference import reference_warnings, with_errors
from lhdist.convergence.targets import exact_targets, label_targets
from lhdist.convergence.trial import Trial
from lhdist.engine.identity import describe_job
from lhdist.job.spec import Job
from lhdist.store.store import COMPLETE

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
