"""Exact prices beside simulated ones, and warnings where the two differ by more than noise."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.special import ndtri

from lhdist.analysis.exact_result import Compute, exact_result
from lhdist.analysis.scan import FEW_TIMES, spaced
from lhdist.analytic.prices import exact_prices
from lhdist.arrays import Bools, Floats
from lhdist.engine.labels import name_row
from lhdist.engine.progress import Progress, stage
from lhdist.engine.results import scenario_labels
from lhdist.engine.step_bias import (
    EQUITY_LIMIT,
    FUTURE_LIMIT,
    SIGNIFICANT,
    VIX_LIMIT,
    VolErrors,
    bias_remedy,
    on_vix,
)
from lhdist.instruments.registry import payoff_class
from lhdist.instruments.terms import Instrument
from lhdist.job.simulation import GREEKS
from lhdist.job.spec import Job
from lhdist.runtime.session import Session

# A smaller share of a price isn't worth a warning. At the money, it is about 0.03 vol points.
_MIN_RELATIVE_BIAS = 0.002

_EXACT_SECONDS = 0.25  # about what one scenario's exact prices take


def on_workers(session: Session, progress: Progress | None) -> Compute:
    """Return a way to compute each scenario's exact prices as a task."""
    report = stage(progress, "checking")
    return lambda task, jobs: session.compute(task, jobs, _EXACT_SECONDS * len(jobs), report)


def with_exact(
    result: xr.Dataset, job: Job, compute: Compute | None = None
) -> tuple[xr.Dataset, list[str]]:
    """Return the result with exact prices and errors added, and the warnings that this adds.

    Each Greek in the result gets its exact value too, such as `exact_delta`.
    """
    greeks = [name for name in GREEKS if name in result]
    reference = exact_result(job, greeks, compute)
    if "bucket" in reference.coords:  # A custom payoff may add buckets, to which no row is exposed.
        reference = reference.reindex(bucket=result["bucket"], fill_value=0.0)
    # Custom payoffs come last, and have no exact price.
    custom = {"instrument": (0, result.sizes["instrument"] - reference.sizes["instrument"])}
    exact, vol, numerical_error = (
        reference[name].variable.pad(custom) for name in ("price", "implied_vol", "numerical_error")
    )
    error = result["price"] - exact
    noise = np.hypot(result["stderr"], numerical_error + 1e-9 * abs(exact))
    result = result.assign(
        exact=exact,
        exact_implied_vol=vol,
        error=error.assign_attrs(long_name="price less the exact price"),
        implied_vol_error=(result["implied_vol"] - vol).assign_attrs(
            long_name="implied volatility less the exact one", units="1/√year"
        ),
        error_in_stderrs=(error / noise.where(noise > 0)).drop_attrs(),
    )
    result["exact"].attrs["long_name"] = "exact price of one unit"
    for name in greeks:
        result[f"exact_{name}"] = reference[name].variable.pad(custom)
    result["error_in_stderrs"].attrs["long_name"] = "error in standard errors"
    known = result.attrs["diagnostics"]["warnings"]
    failures = [text for text in reference.attrs["diagnostics"]["warnings"] if text not in known]
    warnings = [*failures, *bias_warnings(result, job)]
    diagnostics = result.attrs["diagnostics"] | {"warnings": [*known, *warnings]}
    return result.assign_attrs(diagnostics=diagnostics), warnings


def with_some_exact(
    table: xr.Dataset, job: Job, instruments: Sequence[Instrument], max_dates: int = FEW_TIMES
) -> tuple[xr.Dataset, list[str], list[str]]:
    """Add exact prices for at most `max_dates` schedules. Return the table, warnings and notes.

    The `instruments` are those of the table's first rows.
    """
    schedules = sorted({each.dates for each in instruments}, key=lambda dates: dates[::-1])
    chosen = set(spaced(schedules, max_dates))
    rows = [row for row, each in enumerate(instruments) if each.dates in chosen]
    part = table.isel(instrument=rows).assign_attrs(diagnostics={"warnings": []})
    checked, warnings = with_exact(
        part.drop_vars(GREEKS, errors="ignore"),  # Exact Greeks would take dozens of times longer.
        replace(job, instruments=tuple(instruments[row] for row in rows)),
    )
    added = checked.drop_vars(list(table.variables), errors="ignore")
    added = added.assign_coords(instrument=rows)
    added = added.reindex(instrument=range(table.sizes["instrument"])).drop_vars("instrument")
    note = (
        f"Exact prices are given for {len(chosen)} of the {len(schedules):,} dates, to save "
        "time. `lhdist exact` gives them for any book."
    )
    return table.assign(added.variables), warnings, [note] if len(chosen) < len(schedules) else []


def noise_limit(comparisons: int) -> float:
    """Return the number of standard errors beyond which an error is taken to be bias.

    Noise alone exceeds it in about one in a hundred sets of so many comparisons. It is at least 4.
    """
    return max(SIGNIFICANT, -float(ndtri(0.005 / max(comparisons, 1))))


@np.errstate(divide="ignore", invalid="ignore")
def bias_warnings(result: xr.Dataset, job: Job) -> list[str]:
    """Return one warning if any error is both beyond noise and large enough to act on.

    A row with an implied vol is judged in vol points, and any other row by its price. A VIX option
    is judged both ways, since its vol is implied from the simulated future and hides its bias.
    """
    scenarios, count = job.scenarios(), len(job.instruments)

    def by_scenario(values: Floats) -> Floats:
        return np.broadcast_to(values, result["price"].shape).reshape(len(scenarios), -1)[:, :count]

    error, score, exact, flag = (
        by_scenario(result[name].data) for name in ("error", "error_in_stderrs", "exact", "flag")
    )
    vols = VolErrors.of(result, result["exact_implied_vol"].data)
    vols, is_vix = VolErrors(*map(by_scenario, (vols.error, vols.stderr))), on_vix(job.instruments)
    limit = noise_limit(int((np.isfinite(score) & (flag == "")).sum()))
    points, vol_score = vols.error, np.where(is_vix, vols.error / vols.stderr, score)
    by_vol = vols.in_limits(is_vix, limit) * (abs(vol_score) > limit)

    by_price = np.zeros_like(by_vol)
    suspect = (abs(score) > limit) & (flag == "") & (is_vix | np.isnan(points))
    for i in np.flatnonzero(suspect.any(axis=1)):
        rows = suspect[i]
        by_price[i, rows] = abs(error[i, rows]) / _price_limits(scenarios[i], rows, exact[i, rows])

    size = np.maximum(by_vol, by_price)
    if not (size > 1).any():
        return []
    worst = np.unravel_index(size.argmax(), size.shape)
    gap, stderrs = f"{error[worst]:+.2g} in price", score[worst]
    if by_vol[worst] > 1:
        gap, stderrs = f"{points[worst]:+.2g} vol points ({gap})", vol_score[worst]
    scenario = f", with {scenario_labels(job)[worst[0]]}" if job.sweep else ""
    return [
        f"bias outweighs noise in {(size > 1).sum():,} of {result['price'].size:,} prices. The "
        f"worst ({name_row(result, worst[1])}{scenario}) is off by {gap}, which is "
        f"{abs(stderrs):.1f} standard errors. More paths won't help. {bias_remedy(job.simulation)}"
    ]


def _price_limits(job: Job, rows: Bools, exact: Floats) -> Floats:
    """Return the smallest bias in each chosen row's price that is worth a warning.

    For a VIX instrument, it is the future's limit plus the vol limit times a bound on the vega.
    For any other row, it is the change in price when the equity limit is added to every vol.
    """
    chosen = [job.instruments[row] for row in np.flatnonzero(rows)]
    limits = np.array(
        [
            FUTURE_LIMIT + VIX_LIMIT / 100 * (each.strike or 0.0) * np.sqrt(each.expiry / 2 / np.pi)
            for each in chosen
        ]
    )
    others = [row for row, each in enumerate(chosen) if not payoff_class(each).on_vix]
    if others:
        shifted = job.model.with_vols_shifted(EQUITY_LIMIT / 100).build()
        book, window = [chosen[row] for row in others], job.simulation.vix_window
        moved = exact_prices(shifted, job.market.build(), book, window).prices
        limits[others] = np.fmax(
            abs(moved - exact[others]), _MIN_RELATIVE_BIAS * abs(exact[others])
        )
    return limits
