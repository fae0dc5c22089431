"""One scheme on one grid: a cell of a study's table."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from lhdist.convergence.moments import Moments
from lhdist.job.simulation import AUTO
from lhdist.job.spec import Job
from lhdist.model.grid import locate

DONE, DIVERGED = "done", "diverged"


@dataclass(frozen=True, eq=False)
class Trial:
    """`values` are the table's variables at this cell, and `name` is for messages."""

    name: str
    scheme: str
    steps: int
    values: dict[str, Any]
    warnings: list[str]


def measurements(
    job: Job, prices: xr.Dataset, moments: Moments, moment_rows: xr.Dataset | None
) -> dict[str, Any]:
    """A finished run's values. Its `prices` start with the job's own instruments."""
    means = noises = np.full(2, np.nan)
    flags = np.full(2, "", object)
    if moment_rows is not None:
        means, noises = moments.read(moment_rows["price"].values, moment_rows["stderr"].values)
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
    """An instrument feels only the steps before its expiry, which may all be short."""
    grid = job.grid()
    longest = np.maximum.accumulate(grid.lengths)
    expiries = [*grid.observed[[-1, -1]], *(row.expiry for row in job.instruments)]
    return {
        "grid_steps": grid.size,
        "step": longest[-1],
        "refine": job.simulation.refine if job.simulation.step == AUTO else np.nan,
        "target_step": longest[grid.marks[locate(grid.observed, expiries)] - 1],
    }
