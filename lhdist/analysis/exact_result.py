"""A job's exact prices, Greeks and moments, as a labelled dataset."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from lhdist.analysis.exact_greeks import exact_greeks
from lhdist.analytic.moments import integrated_variance_mean, integrated_variance_variance
from lhdist.analytic.prices import exact_prices
from lhdist.engine.payments import payment_warnings, payments_today
from lhdist.engine.results import (
    MONEY,
    column,
    implied_vols,
    instrument_table,
    note_column,
    over_sweep,
    paid_columns,
    with_expiry_dates,
)
from lhdist.instruments.early_exercise import LOWER_BOUND
from lhdist.job.feasibility import check_curve
from lhdist.job.spec import Job
from lhdist.model.heston import LiftedHeston
from lhdist.store.layout import TIME_ATTRS

Compute = Callable[[Callable[[Job], xr.Dataset], Sequence[Job]], list[xr.Dataset]]
"""Applies a function to each scenario, in this process or elsewhere."""


def exact_result(
    job: Job, greeks: Sequence[str] = (), compute: Compute | None = None
) -> xr.Dataset:
    """Return exact prices and the named Greeks along `instrument`, and moments along `time`."""
    task, scenarios = partial(_exact_scenario, greeks=greeks), job.scenarios()
    results = compute(task, scenarios) if compute else list(map(task, scenarios))
    warnings = list(dict.fromkeys(text for result in results for text in result.attrs["warnings"]))
    result = over_sweep(job, results) if job.sweep else results[0]
    result.attrs = {"kind": "exact", "job": job.resolved(), "diagnostics": {"warnings": warnings}}
    return result


def _exact_scenario(job: Job, greeks: Sequence[str]) -> xr.Dataset:
    model, market, times = job.model.build(), job.market.build(), job.observed_times()
    warnings = check_curve(job, model, times[-1])
    exact = exact_prices(model, market, job.instruments, job.simulation.vix_window)
    vols, _ = implied_vols(
        job.instruments, market, exact.prices, exact.vix_futures, 100 * exact.errors
    )
    table = with_expiry_dates(instrument_table(job.instruments), job)
    table["price"] = column(exact.prices, "exact price of one unit", MONEY)
    table["numerical_error"] = column(exact.errors, "estimated error of the quadrature", MONEY)
    table["implied_vol"] = column(vols, "exact implied volatility", "1/√year")
    notes = note_column(job.instruments, market.spot)
    table["note"] = notes.where(notes != LOWER_BOUND, "")
    table["total"] = column(exact.prices @ table["position"].to_numpy(), "whole book")
    table = table.assign(paid_columns(job.instruments, payments_today(job)))
    warnings += [*exact.warnings, *payment_warnings(table)]
    if greeks:
        sensitivities, failures = exact_greeks(job, greeks, np.isfinite(exact.prices))
        table, warnings = table.assign(sensitivities), [*warnings, *failures]
    moments = exact_moments(model, times, job.simulation.vix_window)
    return table.merge(moments).assign_attrs(warnings=warnings)


def exact_moments(model: LiftedHeston, times: np.ndarray, vix_window: float) -> xr.Dataset:
    """Return E[V], E[X], Var X and √E[VIX²] along `time`."""

    def along_time(values: ArrayLike, long_name: str, units: str) -> xr.Variable:
        return xr.Variable("time", values, {"long_name": long_name, "units": units})

    mean = [integrated_variance_mean(model, time) for time in times]
    variance = [integrated_variance_variance(model, time) if time else 0.0 for time in times]
    forward_vix = 100 * np.sqrt(model.mean_vix_squared(times, vix_window))
    return xr.Dataset(
        {
            "forward_variance": along_time(model.forward_variance(times), "E[V]", "1/year"),
            "integrated_variance_mean": along_time(mean, "E[X]", "1"),
            "integrated_variance_variance": along_time(variance, "Var X", "1"),
            "forward_vix": along_time(forward_vix, "√E[VIX²]", "index points"),
        },
        {"time": ("time", times, TIME_ATTRS)},
    )
