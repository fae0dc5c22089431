"""What the guards counted, and the warnings that a run's numbers call for."""

from typing import TYPE_CHECKING, Any

import numpy as np

from lhdist.arrays import Floats
from lhdist.engine.prices import HEAVY_TAIL, RARE
from lhdist.engine.tally import Tally
from lhdist.estimators.regression import FEW_PATHS
from lhdist.job.spec import Job
from lhdist.schemes.base import EVENTS
from lhdist.table import Table

if TYPE_CHECKING:
    import xarray as xr

TOLERATED_SHARE = 0.001

_SHORTEN = "Prices may be biased: shorten simulation.step."
_FLAGS = {
    RARE: f"rest on fewer than {FEW_PATHS} paths (in the money, their time value does), so their "
    "standard errors can't be trusted. Raise simulation.paths, or try `lhdist exact`.",
    HEAVY_TAIL: "grow with a spot that has no third moment by their expiry, so their prices tend "
    "to be too low and their standard errors too small. Price the put instead, as "
    "variance_reduction does wherever parity allows.",
}


def diagnose(job: Job, tally: Tally, prices: Table) -> dict[str, Any]:
    warnings = [*job.warnings, *path_warnings(tally), *flag_warnings(prices)]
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
        "warnings": warnings,
    }


def flag_warnings(prices: "Table | xr.Dataset") -> list[str]:
    return [
        f"{name_rows(prices, flagged)} are flagged {flag!r}: they {meaning}"
        for flag, meaning in _FLAGS.items()
        if (flagged := prices["flag"].data == flag).any()
    ]


def name_rows(prices: "Table | xr.Dataset", chosen: np.ndarray) -> str:
    """Such as "2 of 9 prices (first: smile, call, expiry 1, strike 200)"."""
    row = {key: prices[key].data[chosen.argmax()] for key in ("id", "type", "expiry", "strike")}
    names = dict.fromkeys([row.pop("id"), row.pop("type")])
    terms = [f"{key} {value:.6g}" for key, value in row.items() if not np.isnan(value)]
    return f"{chosen.sum():,} of {chosen.size:,} prices (first: {', '.join([*names, *terms])})"


def path_warnings(tally: Tally) -> list[str]:
    """Those that hold for any price from these paths."""
    grid, shares = tally.plan.grid, dict(zip(EVENTS, tally.events.T / tally.paths, strict=True))
    warnings = list(tally.plan.warnings)
    stalled = shares["degenerate_steps"].sum() / grid.size
    if stalled > TOLERATED_SHARE:
        warnings.append(f"{stalled:.2%} of the steps had a negative variance ahead. {_SHORTEN}")
    for event, name in (("floored_variance", "the variance"), ("floored_vix", "VIX²")):
        warnings += floor_warnings(name, grid.observed, shares[event])
    if breaks := round(shares["martingale_breaks"].sum() * tally.paths):
        warnings.append(f"{breaks:,} steps had ρβ > 1, where the spot is no martingale. {_SHORTEN}")
    return warnings


def floor_warnings(name: str, times: Floats, shares: Floats) -> list[str]:
    """One warning, if `name` was floored on too large a share of the paths at any of the times."""
    worst = int(shares.argmax())
    warning = (
        f"{name} was negative, and floored at 0, on {shares[worst]:.2%} of the paths at time "
        f"{times[worst]:.4g}. {_SHORTEN}"
    )
    return [warning] if shares[worst] > TOLERATED_SHARE else []
