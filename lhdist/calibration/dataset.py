"""The result of a calibration as an xarray dataset."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from lhdist.errors import InputError
from lhdist.version import __version__

if TYPE_CHECKING:  # the accessor imports this module, and needs no optimiser
    from lhdist.calibration.chains.selection import Selection
    from lhdist.calibration.days import FittedDay
    from lhdist.calibration.result import SmileFit

_PADDED = {"quote": "expiry", "vix_quote": "vix_expiry", "knot": "time", "swap": "swap_expiry"}
"""The dimensions whose length varies by day, each with a coordinate that is NaN in the padding."""

_OF_PURE_MODEL = ("model_vol", "rmse", "inside_spread")


def calibration_dataset(fits: Sequence[FittedDay]) -> xr.Dataset:
    """Return one day's result, or those of several along `date`, padded with NaN to the longest."""
    days = [_day_dataset(fit) for fit in fits]
    if len(days) == 1:
        result, jobs = days[0], {"job": fits[0].job}
    else:
        padding = {"type": "", "vix_type": ""}
        labels = [name for name in days[0].coords if name not in (*days[0].dims, "date")]
        result = xr.concat(days, "date", "all", labels, join="outer", fill_value=padding)
        jobs = {"jobs": {str(fit.day.valuation_date): fit.job for fit in fits}}
    warnings = [text for fit in fits for text in (*fit.day.warnings, *fit.calibration.warnings)]
    return result.assign_attrs(
        kind="calibration",
        kernel=fits[0].calibration.kernel,
        **jobs,
        diagnostics={"warnings": list(dict.fromkeys(warnings))},
        notes=list(dict.fromkeys(text for fit in fits for text in fit.notes)),
        versions={"lhdist": __version__},
    )


def one_day(result: xr.Dataset) -> xr.Dataset:
    """Return one day's result without its padding, and with its job as the attribute `job`."""
    if "job" in result.attrs:
        return result
    if result["date"].size != 1:
        raise InputError(
            f"this calibration has {result['date'].size:,} days. Select one first, as in "
            f"ds.sel(date={max(result.attrs['jobs'])!r})."
        )
    day = result.squeeze("date") if "date" in result.dims else result
    rows = {dim: day[name].notnull().data for dim, name in _PADDED.items() if dim in day.dims}
    return day.isel(rows).assign_attrs(job=result.attrs["jobs"][date_of(day)])


def each_day(result: xr.Dataset) -> list[xr.Dataset]:
    if "date" not in result.dims:
        return [one_day(result)]
    return [one_day(result.isel(date=i)) for i in range(result.sizes["date"])]


def date_of(day: xr.Dataset) -> str:
    """Return the valuation date of one day's result, as in 2027-01-15."""
    return str(day["date"].to_numpy().astype("datetime64[D]"))


def _day_dataset(fitted: FittedDay) -> xr.Dataset:
    day, calibration = fitted.day, fitted.calibration
    names, curve = list(calibration.parameters), fitted.job["model"]["forward_variance"]
    result = _quotes(day.options, fitted.fit).assign(
        parameters=("parameter", list(calibration.parameters.values())),
        kernel_rmse=("kernel", list(fitted.kernel_rmse.values())),
        forward_variance=("knot", curve["forward_variance"]),
    )
    result = result.assign_coords(
        parameter=names,
        fitted=("parameter", [name in calibration.free for name in names]),
        kernel=list(fitted.kernel_rmse),
        knot=np.arange(len(curve["time"])),
        time=("knot", curve["time"], {"units": "years"}),
    )
    swaps = day.options.replication
    result = result.assign_coords(
        swap=np.arange(swaps.expiry.size), swap_expiry=("swap", swaps.expiry, {"units": "years"})
    ).assign(
        swap_replicated_vol=("swap", swaps.vol),
        swap_model_vol=("swap", fitted.swap_vols),
        swap_extrapolated=("swap", swaps.extrapolated),
    )
    if fitted.leverage:
        pure = _quotes(day.options, calibration.fit)
        result = result.assign({f"pure_{name}": pure[name].variable for name in _OF_PURE_MODEL})
    if day.vix and calibration.vix:
        vix = _quotes(day.vix, calibration.vix).drop_vars("discount").rename(forward="future")
        vix["model_future"] = "quote", calibration.vix.futures
        vix = vix.rename({name: f"vix_{name}" for name in vix.variables if name != "reason"})
        result = result.merge(vix, join="exact", compat="equals")
    if day.valuation_date:
        result = result.assign_coords(date=np.datetime64(day.valuation_date, "ns"))
    return result


def _quotes(selection: Selection, fit: SmileFit) -> xr.Dataset:
    quotes = selection.quotes
    columns = {
        "forward": quotes.forward,
        "discount": quotes.discount,
        "bid_vol": quotes.bid_vol,
        "ask_vol": quotes.ask_vol,
        "market_vol": quotes.vol,
        "model_vol": fit.vols,
        "error": fit.errors,
        "weight": quotes.weight,
    }
    variables: dict[str, Any] = {name: ("quote", values) for name, values in columns.items()}
    variables |= {
        "quotes": len(quotes),
        "rmse": fit.rmse,
        "max_error": fit.max_error,
        "inside_spread": np.nan if fit.inside_spread is None else fit.inside_spread,
        "dropped": ("reason", list(selection.dropped.values())),
    }
    coordinates = {
        "quote": np.arange(len(quotes)),
        "type": ("quote", np.where(selection.is_call, "call", "put")),
        "expiry": ("quote", quotes.expiry, {"units": "years"}),
        "strike": ("quote", quotes.strike),
        "reason": list(selection.dropped),
    }
    return xr.Dataset(variables, coordinates)
