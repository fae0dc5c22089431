"""Plots of results. Each draws on the axes it is given, or on new ones, and returns them."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from lhdist.analysis.scan import spaced
from lhdist.errors import InputError
from lhdist.estimators.book import VIX_OPTIONS

_MOST_SMILES, _MOST_MARKS = 6, 30
_BELOW = (0.5, -0.17)
_SMILE_DIMS = {"instrument", "expiry", "strike"}
_BAND = "simulated ± 2 standard errors"


def plot_smiles(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Implied vol against strike, for the calls and puts of a surface or of a book."""
    return _smiles(result, ("call", "put"), "strike (currency)", "Equity smiles", ax)


def plot_vix_smiles(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    return _smiles(result, VIX_OPTIONS, "strike (index points)", "VIX smiles", ax)


def plot_futures(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    return _curve(result, "future", "VIX term structure", ax)


def plot_vol_of_vix(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    return _curve(result, "vol_of_vix", "Vol-of-VIX", ax)


def plot_skew(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    return _curve(result, "skew", "At-the-money skew", ax)


def plot_fan(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Bands between quantiles through time, and any sample paths."""
    ax, time, quantiles = _axes(ax), result["time"], result["quantiles"]
    for low, high, shade in (
        (0.01, 0.99, "#dbe8f4"),
        (0.05, 0.95, "#b3d0e8"),
        (0.25, 0.75, "#7fb0d8"),
    ):
        edges = quantiles.sel(probability=low), quantiles.sel(probability=high)
        ax.fill_between(time, *edges, color=shade, label=f"{low:.0%} to {high:.0%}")
    ax.plot(time, quantiles.sel(probability=0.5), color="navy", label="median")
    if "samples" in result:
        lines = ax.plot(time, result["samples"], color="C1", linewidth=0.7)
        lines[0].set_label(f"first {len(lines)} paths")
    name = quantiles.attrs["long_name"].removesuffix(" quantile")
    return _finish(ax, f"Distribution of the {name}", _label(time), _label(quantiles, name))


def plot_moments(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Each moment's distance from its exact value. Noise alone mostly stays in the band."""
    ax, scores = _axes(ax), result["error_in_stderrs"]
    ax.axhspan(-2, 2, color="0.9", label="± 2 standard errors")
    for name, score in zip(np.atleast_1d(result["moment"]), np.atleast_2d(scores), strict=True):
        ax.plot(result["time"], score, marker=".", label=name)
    label = "simulated − exact (standard errors)"
    return _finish(ax, "Moments against exact values", _label(result["time"]), label)


def smile_points(result: xr.Dataset, types: tuple[str, ...]) -> xr.Dataset:
    """The options of these types whose vols can be trusted, along one dimension."""
    if "flag" not in result:  # exact prices
        result = result.assign(flag="", implied_vol_stderr=0.0)
    if any(result.sizes[dim] > 1 for dim in set(result["implied_vol"].dims) - _SMILE_DIMS):
        raise InputError("this is a sweep. Select one scenario to plot, with ds.sel.")
    names = ["type", "expiry", "strike", "flag", "implied_vol", "implied_vol_stderr"]
    names += ["exact_implied_vol"] * ("exact_implied_vol" in result)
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
    ax, expiries = _axes(ax), np.unique(points["expiry"])
    shown: list[float] = spaced(expiries, _MOST_SMILES)
    marked = []
    for expiry in shown:
        smile = points.isel(point=(points["expiry"] == expiry).data).sortby("strike")
        vols = 100 * smile["implied_vol"], 100 * smile["implied_vol_stderr"]
        _band(ax, smile["strike"], *vols, f"{expiry:.3g} y")
        marked.append(smile.isel(point=spaced(range(smile.sizes["point"]), _MOST_MARKS)))
    if "exact_implied_vol" in points:
        drawn = xr.concat(marked, "point")
        _exact(ax, drawn["strike"], 100 * drawn["exact_implied_vol"])
    title += f", {len(shown)} of {expiries.size} expiries" * (len(shown) < expiries.size)
    title += f"\n{_BAND}" * ("stderr" in result)
    return _finish(ax, title, xlabel, "implied volatility (% a year)")


def _curve(result: xr.Dataset, name: str, title: str, ax: Axes | None) -> Axes:
    ax, values = _axes(ax), result[name]
    time = result[values.dims[0]]
    _band(ax, time, values, result[f"{name}_stderr"], _BAND)
    _exact(ax, time, result[f"exact_{name}"])
    return _finish(ax, title, _label(time), _label(values))


def _band(ax: Axes, x: xr.DataArray, y: xr.DataArray, stderr: xr.DataArray, label: str) -> None:
    (line,) = ax.plot(x, y, marker="." if x.size <= _MOST_MARKS else "", markersize=4, label=label)
    if x.size == 1:
        ax.errorbar(x, y, 2 * stderr, color=line.get_color(), capsize=3)
    ax.fill_between(x, y - 2 * stderr, y + 2 * stderr, color=line.get_color(), alpha=0.25, lw=0)


def _exact(ax: Axes, x: xr.DataArray, y: xr.DataArray) -> None:
    if y.notnull().any():
        ax.plot(x, y, "ko", markersize=4.5, fillstyle="none", markeredgewidth=0.6, label="exact")


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt  # a caller who brings axes needs no window system

    return plt.subplots(layout="constrained")[1]


def _label(array: xr.DataArray, name: str = "") -> str:
    units = array.attrs["units"]
    return f"{name or array.attrs['long_name']} ({'no units' if units == '1' else units})"


def _finish(ax: Axes, title: str, xlabel: str, ylabel: str) -> Axes:
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.set_title(title, fontsize="medium")
    ax.grid(alpha=0.3)
    ax.legend(fontsize="small", frameon=False, ncols=3, loc="upper center", bbox_to_anchor=_BELOW)
    return ax
