"""What a study measures: the moments of X, and then each instrument of the job."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from lhdist.analysis.exact_comparison import exact_result
from lhdist.analytic.moments import integrated_variance_mean
from lhdist.convergence.moments import MOMENTS, MomentTargets
from lhdist.engine.results import instrument_table
from lhdist.instruments.registry import payoff_class
from lhdist.instruments.terms import Instrument
from lhdist.job.simulation import AUTO
from lhdist.job.spec import Job
from lhdist.model.grid import locate

PRICES = slice(len(MOMENTS), None)
"""The instruments' places along `target`."""


def moments_of(job: Job) -> MomentTargets:
    horizon = float(job.observed_times()[-1])
    mean = integrated_variance_mean(job.model.build(), horizon)
    return MomentTargets(horizon, mean, float(job.market.build().discount(horizon)))


def label_targets(job: Job) -> xr.Dataset:
    """A unique label for each target, with its terms and its unit."""
    horizon = job.observed_times()[-1]
    rows = [*(Instrument(name, "moment", horizon) for name in MOMENTS), *job.instruments]
    terms = instrument_table(rows).drop_vars("position")
    terms = terms.rename_dims(instrument="target")
    labels = [*MOMENTS, *_unique([_label(row) for row in job.instruments])]
    units = [_unit(row) for row in rows]
    return terms.assign_coords(target=np.array(labels, object), unit=("target", units))


def exact_targets(job: Job) -> tuple[xr.Dataset, list[str]]:
    """Each target's `exact` value, or NaN, with its numerical `slack`; and the warnings."""
    truth = exact_result(job)
    moments = [truth[f"integrated_variance_{name}"][-1] for name in ("mean", "variance")]
    exact = np.concatenate([moments, truth["price"]])
    slack = np.concatenate([[0.0, 0.0], truth["numerical_error"]]) + 1e-9 * abs(exact)
    values = xr.Dataset({"exact": ("target", exact), "slack": ("target", slack)})
    return values, truth.attrs["diagnostics"]["warnings"]


def name_targets(labels: Sequence[str]) -> str:
    return f"{labels[0]!r}" + (f" and {len(labels) - 1:,} more" if len(labels) > 1 else "")


def _label(row: Instrument) -> str:
    """Such as "smile call T=1 K=90"."""
    strike = [] if row.strike is None else [f"K={row.strike:g}"]
    return " ".join([*dict.fromkeys([row.id, row.type]), f"T={row.expiry:g}", *strike]).strip()


def _unique(labels: list[str]) -> list[str]:
    """A label that repeats gets the number of its row."""
    counts = Counter(labels)
    return [
        f"{label} #{row}" if counts[label] > 1 else label for row, label in enumerate(labels, 1)
    ]


def _unit(row: Instrument) -> str:
    if row.type == "moment":
        return "dimensionless"
    return "index points" if payoff_class(row).on_vix else "currency"


_OWN = "those of the target: see the coordinate `unit`"
_NAMES = {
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
    "cpu_seconds": ("CPU time", "seconds"),
    "estimate": ("Monte Carlo estimate", _OWN),
    "stderr": ("standard error of the estimate", _OWN),
    "flag": ("why the standard error can't be trusted", None),
    "reference": ("exact value, or else the Richardson extrapolation", _OWN),
    "reference_kind": ("exact, richardson or none", None),
    "reference_stderr": ("standard error of the reference", _OWN),
    "reference_slack": ("allowance for the reference's own bias", _OWN),
    "in_reference": ("whether the reference is extrapolated from this run", None),
    "error": ("estimate less the reference", _OWN),
    "error_stderr": ("standard error of the error", _OWN),
    "noise_floor": ("size under which an error can't be told from zero", _OWN),
    "order": ("fitted order of convergence in the step", "1"),
    "order_stderr": ("standard error of the order", "1"),
    "longest_step": ("longest step that meets the tolerance", "years"),
    "verdict": ("whether the tolerance is met, in words", None),
    "store": ("store", None),
    "settling": ("price from the first paths", _OWN),
    "settling_stderr": ("standard error of the price from the first paths", _OWN),
    "settling_paths": ("paths so far, or 0 past a store's end", "1"),
}


def described(dataset: xr.Dataset) -> xr.Dataset:
    for name, (long_name, units) in _NAMES.items():
        if name in dataset.variables:
            dataset[name].attrs = {"long_name": long_name} | ({"units": units} if units else {})
    return dataset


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
    job: Job, prices: xr.Dataset, moments: MomentTargets, moment_rows: xr.Dataset | None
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
