"""Exact prices for a job, alone or beside simulated ones."""

from typing import Any

import numpy as np
import xarray as xr

from lhdist.analysis.bias import bias_warnings
from lhdist.analytic.moments import integrated_variance_mean, integrated_variance_variance
from lhdist.analytic.prices import exact_prices
from lhdist.engine.prices import MONEY, column, implied_vols, instrument_table
from lhdist.engine.results import over_sweep
from lhdist.job.feasibility import check_curve
from lhdist.job.spec import Job
from lhdist.model.heston import LiftedHeston
from lhdist.store.chunks import TIME_ATTRS


def exact_result(job: Job) -> xr.Dataset:
    """Prices along `instrument`, and moments along the job's observed times."""
    results = [_exact_scenario(scenario) for scenario in job.scenarios()]
    warnings = list(dict.fromkeys(text for result in results for text in result.attrs["warnings"]))
    result = over_sweep(job, results) if job.sweep else results[0]
    result.attrs = {"kind": "exact", "job": job.resolved(), "diagnostics": {"warnings": warnings}}
    return result


def exact_moments(model: LiftedHeston, times: np.ndarray, vix_window: float) -> xr.Dataset:
    def along_time(values: Any, long_name: str, units: str) -> xr.Variable:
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


def with_exact(result: xr.Dataset, job: Job) -> tuple[xr.Dataset, list[str]]:
    """The result with each exact price and the error in standard errors, and the new warnings."""
    truth = exact_result(job)
    custom = {"instrument": (0, result.sizes["instrument"] - truth.sizes["instrument"])}
    exact, vol, slack = (
        truth[name].variable.pad(custom) for name in ("price", "implied_vol", "numerical_error")
    )
    error = result["price"] - exact
    noise = np.hypot(result["stderr"], slack + 1e-9 * abs(exact))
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
    result["error_in_stderrs"].attrs["long_name"] = "error in standard errors"
    known = result.attrs["diagnostics"]["warnings"]
    failures = [text for text in truth.attrs["diagnostics"]["warnings"] if text not in known]
    warnings = [*failures, *bias_warnings(result, job)]
    diagnostics = result.attrs["diagnostics"] | {"warnings": [*known, *warnings]}
    return result.assign_attrs(diagnostics=diagnostics), warnings


def _exact_scenario(job: Job) -> xr.Dataset:
    model, market, times = job.model.build(), job.market.build(), job.observed_times()
    warnings = check_curve(job, model, times[-1])
    found = exact_prices(model, market, job.instruments, job.simulation.vix_window)
    vols, _ = implied_vols(
        job.instruments, market, found.prices, found.vix_futures, 100 * found.errors
    )
    table = instrument_table(job.instruments)
    table["price"] = column(found.prices, "exact price of one unit", MONEY)
    table["numerical_error"] = column(found.errors, "estimated error of the quadrature", MONEY)
    table["implied_vol"] = column(vols, "exact implied volatility", "1/√year")
    table["total"] = column(found.prices @ table["position"].to_numpy(), "whole book")
    moments = exact_moments(model, times, job.simulation.vix_window)
    return table.merge(moments).assign_attrs(warnings=[*warnings, *found.warnings])
