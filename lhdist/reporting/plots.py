"""Plots of results. Each draws on the axes that it is given, or on new ones, and returns them."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from lhdist.analysis.scan import spaced
from lhdist.errors import InputError
from lhdist.estimators.book import VIX_OPTIONS

EQUITY_OPTIONS = ("call", "put")

_MAX_SMILES, _MAX_MARKERS = 6, 30
_BELOW = (0.5, -0.17)
_SMILE_DIMS = {"instrument", "expiry", "strike"}
_BAND = "simulated ± 2 standard errors"
_FAN_BANDS = ((0.01, 0.99, "#dbe8f4"), (0.05, 0.95, "#b3d0e8"), (0.25, 0.75, "#7fb0d8"))


def plot_smiles(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Plot implied vol against strike, for the calls and puts of a surface or of a book."""
    return _smiles(result, EQUITY_OPTIONS, "strike (currency)", "Equity smiles", ax)


def plot_vix_smiles(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Plot implied vol against strike, for VIX options."""
    return _smiles(result, VIX_OPTIONS, "strike (index points)", "VIX smiles", ax)


def plot_futures(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Plot the VIX futures against time."""
    return _curve(result, "future", "VIX term structure", ax)


def plot_vol_of_vix(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Plot the volatility of the VIX against time."""
    return _curve(result, "vol_of_vix", "Vol-of-VIX", ax)


def plot_skew(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Plot the at-the-money skew against expiry."""
    return _curve(result, "skew", "At-the-money skew", ax)


def plot_fan(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Plot the bands between quantiles through time, and any sample paths."""
    ax, time, quantiles = axes_or_new(ax), result["time"], result["quantiles"]
    for low, high, shade in _FAN_BANDS:
        edges = quantiles.sel(probability=low), quantiles.sel(probability=high)
        ax.fill_between(time, *edges, color=shade, label=f"{low:.0%} to {high:.0%}")
    ax.plot(time, quantiles.sel(probability=0.5), color="navy", label="median")
    if "samples" in result:
        lines = ax.plot(time, result["samples"], color="C1", linewidth=0.7)
        lines[0].set_label(f"first {len(lines)} paths")
    name = quantiles.attrs["long_name"].removesuffix(" quantile")
    return finish_axes(ax, f"Distribution of the {name}", _label(time), _label(quantiles, name))


def plot_moments(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Plot each moment's distance from its exact value, in standard errors."""
    ax, scores = axes_or_new(ax), result["error_in_stderrs"]
    ax.axhspan(-2, 2, color="0.9", label="± 2 standard errors")
    for name, score in zip(np.atleast_1d(result["moment"]), np.atleast_2d(scores), strict=True):
        ax.plot(result["time"], score, marker=".", label=name)
    label = "simulated − exact (standard errors)"
    return finish_axes(ax, "Moments against exact values", _label(result["time"]), label)


def plot_ladder(ladder: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Plot the book's value against the spot."""
    ax = axes_or_new(ax)
    _band(ax, ladder["spot"], ladder["value"], ladder["value_stderr"], _BAND)
    return finish_axes(ax, "Spot ladder", "spot (currency)", "value of the book (currency)")


def plot_vega_buckets(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Plot the book's vega in each bucket of the forward variance curve."""
    ax, errors = axes_or_new(ax), 2 * result["total_vega_by_bucket_stderr"]
    ax.bar(result["bucket"].data, result["total_vega_by_bucket"], yerr=errors, label=_BAND)
    return finish_axes(ax, "Vega by bucket", "bucket (tenor)", "vega of the book (per unit of vol)")


def plot_quotes(curve: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Plot a curve's `quote`s along `expiry`, and the `model`'s curve along `time`."""
    ax, quotes = axes_or_new(ax), curve["quote"]
    ax.plot(curve["time"], curve["model"], label="as used by the model")
    ax.plot(curve["expiry"], quotes, "ko", markersize=4.5, fillstyle="none", label="quoted")
    return finish_axes(ax, quotes.attrs["long_name"].capitalize(), "time (years)", _label(quotes))


def smile_points(result: xr.Dataset, types: tuple[str, ...]) -> xr.Dataset:
    """Return the options of these types whose vols can be trusted, along the dimension `point`."""
    if "flag" not in result:  # Exact prices have no flags and no standard errors.
        result = result.assign(flag="", implied_vol_stderr=0.0)
    if any(result.sizes[dim] > 1 for dim in set(result["implied_vol"].dims) - _SMILE_DIMS):
        raise InputError("this is a sweep. Select one scenario to plot, with ds.sel.")
    names = ["type", "expiry", "strike", "flag", "implied_vol", "implied_vol_stderr"]
    names += [name for name in ("exact_implied_vol", "expiry_date") if name in result.variables]
    columns = xr.broadcast(*(result[name] for name in names))
    points = xr.Dataset(
        {name: ("point", each.data.ravel()) for name, each in zip(names, columns, strict=True)}
    )
    shown = np.isin(points["type"].data.tolist(), types) & (points["flag"].data == "")
    return points.isel(point=shown & points["implied_vol"].notnull().data)


def _smiles(
    result: xr.Dataset, types: tuple[str, ...], xlabel: str, title: str, ax: Axes | None
) -> Axes:
    points = smile_points(result, types)
    if not points["expiry"].size:
        raise InputError(f"there is no {' or '.join(types)} here with a vol that can be trusted.")
    ax, expiries = axes_or_new(ax), np.unique(points["expiry"])
    shown: list[float] = spaced(expiries, _MAX_SMILES)
    marked = []
    for expiry in shown:
        smile = points.isel(point=(points["expiry"] == expiry).data).sortby("strike")
        vols = 100 * smile["implied_vol"], 100 * smile["implied_vol_stderr"]
        day = smile["expiry_date"].data[0] if "expiry_date" in smile else ""
        _band(ax, smile["strike"], *vols, day or f"{expiry:.3g} y")
        marked.append(smile.isel(point=spaced(range(smile.sizes["point"]), _MAX_MARKERS)))
    if "exact_implied_vol" in points:
        drawn = xr.concat(marked, "point")
        _exact(ax, drawn["strike"], 100 * drawn["exact_implied_vol"])
    if len(shown) < expiries.size:
        title += f", {len(shown)} of {expiries.size} expiries"
    if "stderr" in result:
        title += f"\n{_BAND}"
    return finish_axes(ax, title, xlabel, "implied volatility (% a year)")


def _curve(result: xr.Dataset, name: str, title: str, ax: Axes | None) -> Axes:
    """Plot the variable `name` with its standard error and its exact value."""
    ax, values = axes_or_new(ax), result[name]
    time = result[values.dims[0]]
    _band(ax, time, values, result[f"{name}_stderr"], _BAND)
    _exact(ax, time, result[f"exact_{name}"])
    return finish_axes(ax, title, _label(time), _label(values))


def _band(ax: Axes, x: xr.DataArray, y: xr.DataArray, stderr: xr.DataArray, label: str) -> None:
    (line,) = ax.plot(x, y, marker="." if x.size <= _MAX_MARKERS else "", markersize=4, label=label)
    if x.size == 1:
        ax.errorbar(x, y, 2 * stderr, color=line.get_color(), capsize=3)
    ax.fill_between(x, y - 2 * stderr, y + 2 * stderr, color=line.get_color(), alpha=0.25, lw=0)


def _exact(ax: Axes, x: xr.DataArray, y: xr.DataArray) -> None:
    if y.notnull().any():
        ax.plot(x, y, "ko", markersize=4.5, fillstyle="none", markeredgewidth=0.6, label="exact")


def axes_or_new(ax: Axes | None) -> Axes:
    """Return `ax`, or the axes of a new pyplot figure if it is None."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt  # Only here, so that other callers need no window system.

    return plt.subplots(layout="constrained")[1]


def _label(array: xr.DataArray, name: str = "") -> str:
    units = array.attrs["units"]
    return f"{name or array.attrs['long_name']} ({'no units' if units == '1' else units})"


def finish_axes(ax: Axes, title: str, xlabel: str, ylabel: str) -> Axes:
    """Add the title, the labels, a grid and the legend."""
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.set_title(title, fontsize="medium")
    ax.grid(alpha=0.3)
    ax.legend(fontsize="small", frameon=False, ncols=3, loc="upper center", bbox_to_anchor=_BELOW)
    return ax
