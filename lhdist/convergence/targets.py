"""The targets that a study measures: the moments of X, and then each instrument of the job."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import xarray as xr

from lhdist.analysis.exact_result import exact_result
from lhdist.analysis.source import dates_at
from lhdist.analytic.moments import integrated_variance_mean
from lhdist.convergence.moments import MOMENTS, MomentTargets
from lhdist.engine.results import instrument_table
from lhdist.instruments.registry import payoff_class
from lhdist.instruments.terms import Instrument
from lhdist.job.spec import Job

PRICES = slice(len(MOMENTS), None)
"""The positions of the instruments along `target`."""


def moments_of(job: Job) -> MomentTargets:
    """Return the moments of X at the job's last observed time."""
    horizon, model = float(job.observed_times()[-1]), job.model.build()
    mean, floor = integrated_variance_mean(model, horizon), float(model.floor_integral(horizon))
    discount = float(job.market.build().discount(horizon))
    return MomentTargets(horizon, mean, discount, model.swap_multiple, floor)


def label_targets(job: Job) -> xr.Dataset:
    """Return a unique label for each target, with its terms and its unit."""
    horizon = job.observed_times()[-1]
    rows = [*(Instrument(name, "moment", horizon) for name in MOMENTS), *job.instruments]
    terms = instrument_table(rows).drop_vars("position").rename_dims(instrument="target")
    labels = [*MOMENTS, *_unique([_label(row) for row in job.instruments])]
    units = [_unit(row) for row in rows]
    return terms.assign_coords(target=np.array(labels, object), unit=("target", units))


def with_dated_targets(study: xr.Dataset, job: Job) -> xr.Dataset:
    """Put each target's expiry date, if it has one, in place of the years in its label."""
    expiries = study["expiry"].to_numpy()
    labels = [
        label.replace(f" T={expiry:g}", f" {day}") if day else label
        for label, expiry, day in zip(
            study["target"].to_numpy(), expiries, dates_at(expiries, job), strict=True
        )
    ]
    return study.assign_coords(target=labels)


def exact_targets(job: Job) -> tuple[xr.Dataset, list[str]]:
    """Return each target's `exact` value or NaN, with its numerical `allowance`, and warnings."""
    result = exact_result(job)
    moments = [result[f"integrated_variance_{name}"][-1] for name in ("mean", "variance")]
    known = np.nan if job.model.leverage else 1.0  # The moments are then those of ∫L²V.
    exact = np.concatenate([known * np.array(moments), result["price"]])
    allowance = np.concatenate([[0.0, 0.0], result["numerical_error"]]) + 1e-9 * abs(exact)
    values = xr.Dataset({"exact": ("target", exact), "allowance": ("target", allowance)})
    return values, result.attrs["diagnostics"]["warnings"]


def name_targets(labels: Sequence[str]) -> str:
    """Return the first label and a count of the rest, for a message."""
    return f"{labels[0]!r}" + (f" and {len(labels) - 1:,} more" if len(labels) > 1 else "")


def _label(row: Instrument) -> str:
    """Return a label such as "smile call T=1 K=90"."""
    strike = [] if row.strike is None else [f"K={row.strike:g}"]
    return " ".join([*dict.fromkeys([row.id, row.type]), f"T={row.expiry:g}", *strike]).strip()


def _unique(labels: list[str]) -> list[str]:
    """Add the number of its row to each label that repeats."""
    counts = Counter(labels)
    return [
        f"{label} #{row}" if counts[label] > 1 else label for row, label in enumerate(labels, 1)
    ]


def _unit(row: Instrument) -> str:
    if row.type == "moment":
        return "dimensionless"
    return "index points" if payoff_class(row).on_vix else "currency"
