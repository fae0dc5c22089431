"""What the guards counted, and the warnings that a run's numbers call for."""

from typing import Any

import numpy as np
import xarray as xr

from lhdist.engine.guards import guard_warnings
from lhdist.engine.prices import HEAVY_TAIL, RARE
from lhdist.engine.tally import Tally
from lhdist.job.spec import Job
from lhdist.model.grid import locate
from lhdist.schemes.base import EVENTS

_FLAGS = {
    RARE: "rest on too few paths (in the money, their time value does), so their "
    "standard errors can't be trusted. Raise simulation.paths, or try `lhdist exact`.",
    HEAVY_TAIL: "grow with a spot that has no third moment by their expiry, so their prices tend "
    "to be too low and their standard errors too small. Price the put instead, as "
    "variance_reduction does wherever parity allows.",
}


def diagnose(job: Job, tally: Tally, prices: xr.Dataset, on_paths: list[str]) -> dict[str, Any]:
    """The run's counts and warnings. Those `on_paths` come last, after the book's own."""
    warnings = [*job.warnings, *flag_warnings(prices)]
    target = job.simulation.target_stderr
    if target is not None and tally.worst_stderr() > target:
        warnings.append(
            f"simulation.target_stderr = {target:g} was not met: after all {tally.paths:,} paths "
            f"the largest standard error is {tally.worst_stderr():.3g}. Raise simulation.paths."
        )
    return {
        "paths": tally.paths,
        "steps": tally.plan.grid.size,
        "seed": tally.plan.seed,
        "chunks": tally.chunks,
        "cpu_seconds": tally.cpu_seconds,
        **dict(zip(EVENTS, tally.events.sum(axis=0).tolist(), strict=True)),
        "warnings": [*warnings, *on_paths],
    }


def flag_warnings(prices: xr.Dataset) -> list[str]:
    return [
        f"{name_rows(prices, flagged)} are flagged {flag!r}: they {meaning}"
        for flag, meaning in _FLAGS.items()
        if (flagged := prices["flag"].data == flag).any()
    ]


def name_rows(prices: xr.Dataset, chosen: np.ndarray) -> str:
    """Such as "2 of 9 prices (first: smile, call, expiry 1, strike 200)"."""
    return (
        f"{chosen.sum():,} of {chosen.size:,} prices (first: {name_row(prices, chosen.argmax())})"
    )


def name_row(prices: xr.Dataset, index: int | np.intp) -> str:
    """Such as "smile, call, expiry 1, strike 200"."""
    row = {key: prices[key].data[index] for key in ("id", "type", "expiry", "strike")}
    names = dict.fromkeys([row.pop("id"), row.pop("type")])
    terms = [f"{key} {value:.6g}" for key, value in row.items() if not np.isnan(value)]
    return ", ".join([*names, *terms])


def path_warnings(job: Job, tally: Tally) -> list[str]:
    """The warnings that hold for any price from these paths."""
    plan, times = tally.plan, tally.plan.grid.observed
    asked = job.vix_times(plan.custom_times)
    reads_vix = np.isin(np.arange(times.size), locate(times, list(asked))) | job.stores_vix
    guards = guard_warnings(job, plan.variants[0][0], times, tally.events, tally.paths, reads_vix)
    return [*plan.warnings, *guards]
