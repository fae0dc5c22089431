"""Plots of a calibration. Each draws on the axes it is given, or on new ones, and returns them."""

from collections.abc import Callable, Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from lhdist.analysis.scan import spaced
from lhdist.arrays import Floats
from lhdist.calibration.dataset import one_day
from lhdist.errors import InputError
from lhdist.model.feasibility import swap_vols
from lhdist.model.variance import QuotedVariance
from lhdist.parsing.values import parse_choice
from lhdist.reporting.leverage_plots import plot_leverage_table
from lhdist.reporting.plots import axes_or_new, finish_axes

_MOST_SMILES = 5
_VOL = "implied volatility (%)"
_EXPIRY = "expiry (years)"


def by_expiry(quotes: xr.Dataset) -> Iterator[tuple[float, xr.Dataset]]:
    for expiry in np.unique(quotes["expiry"]).tolist():
        yield expiry, quotes.isel(quote=(quotes["expiry"] == expiry).data)


def vix_quotes(result: xr.Dataset) -> xr.Dataset:
    """Return one day's VIX variables, under the names that the other options have."""
    day = one_day(result)
    if "vix_quote" not in day.dims:
        raise InputError("this calibration has no VIX quotes. Pass them to calibrate as vix.")
    vix = day.drop_vars([name for name in day.variables if not str(name).startswith("vix_")])
    vix = vix.rename({name: str(name).removeprefix("vix_") for name in vix.variables})
    return vix.assign(forward=vix["future"])


def plot_smiles(result: xr.Dataset, ax: Axes | None = None, expiry: float | None = None) -> Axes:
    """Plot the model's vols and the quotes, at a few expiries or at the nearest to `expiry`."""
    return _smiles(one_day(result), "Smile", expiry, ax)


def plot_vix_smiles(
    result: xr.Dataset, ax: Axes | None = None, expiry: float | None = None
) -> Axes:
    return _smiles(vix_quotes(result), "VIX smile", expiry, ax)


def plot_residuals(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Plot each quote's error against its distance from the money, coloured by expiry."""
    ax, day = axes_or_new(ax), one_day(result)
    points = _deviations(day), 100 * day["error"]
    dots = ax.scatter(*points, c=day["expiry"], s=7, norm=LogNorm(), lw=0, rasterized=True)
    bar = ax.figure.colorbar(dots, ax=ax, label=_EXPIRY, ticks=LogLocator(subs=(1, 2, 5)))
    bar.formatter, bar.minorformatter = FormatStrFormatter("%g"), NullFormatter()
    ax.axhline(0, color="black", linewidth=0.8, label="no error")
    distance = "log(strike / forward), in standard deviations"
    return finish_axes(ax, "Residuals", distance, "model − market (vol points)")


def plot_skew(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Plot the slope of the vol in the log-strike at the forward, by expiry."""
    ax, smiles = axes_or_new(ax), dict(by_expiry(one_day(result)))
    for name, style in (("market", "ko"), ("model", "C0.-")):
        skews = [_skew(smile, f"{name}_vol") for smile in smiles.values()]
        ax.plot(list(smiles), skews, style, fillstyle="none", markersize=5, label=name)
    _log_time(ax)
    return finish_axes(
        ax, "Term structure of the skew", _EXPIRY, "∂ vol / ∂ log(strike) at the forward"
    )


def plot_curve(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Plot the forward variance curve as a vol, with the variance swap vols that it gives."""
    ax, day = axes_or_new(ax), one_day(result)
    knots, expiries = day["time"].to_numpy(), np.unique(day["expiry"])
    curve = QuotedVariance.from_forward_variances(knots, day["forward_variance"].to_numpy())
    times = np.union1d(knots, np.geomspace(knots[0], expiries[-1], 200))
    ax.plot(times, 100 * np.sqrt(curve(times)), label="forward vol")
    ax.plot(times, 100 * swap_vols(curve, times), label="variance swap vol")
    nearest = [smile.isel(quote=abs(_deviations(smile)).argmin()) for _, smile in by_expiry(day)]
    vols = [100 * float(quote["market_vol"]) for quote in nearest]
    ax.plot(expiries, vols, "ko", fillstyle="none", markersize=5, label="market, at the money")
    _log_time(ax)
    return finish_axes(ax, "Forward variance curve", "time (years)", "volatility (%)")


def plot_leverage(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Plot a few slices of the leverage function."""
    model = one_day(result).attrs["job"]["model"]
    if "leverage" not in model:
        raise InputError("this calibration has no leverage function. Fit with leverage=True.")
    return plot_leverage_table(model["leverage"], ax)


def plot_vix_futures(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    ax, vix = axes_or_new(ax), vix_quotes(result)
    ax.plot(vix["expiry"], vix["future"], "ko", fillstyle="none", markersize=5, label="market")
    ax.plot(vix["expiry"], vix["model_future"], ".-", label="model")
    return finish_axes(ax, "VIX futures", _EXPIRY, "future (index points)")


def plot_history(result: xr.Dataset, ax: Axes | None = None, parameter: str | None = None) -> Axes:
    """Plot each kernel's root mean square error by date, or else one parameter."""
    if "date" not in result.dims:
        raise InputError("this calibration has one day, so it has no history to plot.")
    ax, dates = axes_or_new(ax), result["date"]
    ax.tick_params(axis="x", labelrotation=20, labelsize="small")
    if dates.size <= 8:
        ax.set_xticks(dates.to_numpy(), dates.dt.strftime("%Y-%m-%d").to_numpy())
    if parameter is not None:
        name = parse_choice(parameter, result["parameter"].to_numpy().tolist())
        ax.plot(dates, result["parameters"].sel(parameter=name), ".-", label=name)
        return finish_axes(ax, f"Fitted {name} by day", "", name)
    for errors in result["kernel_rmse"].dropna("kernel", how="all").transpose("kernel", ...):
        ax.plot(dates, 100 * errors, ".-", label=errors["kernel"].item())
    return finish_axes(ax, "Error by day", "", "root mean square error (vol points)")


PLOTS: dict[str, Callable[..., Axes]] = {
    "smiles": plot_smiles,
    "residuals": plot_residuals,
    "skew": plot_skew,
    "curve": plot_curve,
    "leverage": plot_leverage,
    "vix_smiles": plot_vix_smiles,
    "vix_futures": plot_vix_futures,
    "history": plot_history,
}


def _smiles(quotes: xr.Dataset, title: str, expiry: float | None, ax: Axes | None) -> Axes:
    ax, smiles = axes_or_new(ax), dict(by_expiry(quotes))
    shown: list[float] = spaced(list(smiles), _MOST_SMILES)
    if expiry is not None:
        shown = [min(smiles, key=lambda time: abs(time - expiry))]
    for time in shown:
        smile, alone = smiles[time], len(shown) == 1
        strike, label = smile["strike"], "model" if alone else f"{time:.3g} y"
        (line,) = ax.plot(strike, 100 * smile["model_vol"], linewidth=1.3, label=label, zorder=3)
        if alone and "pure_model_vol" in smile:
            ax.plot(strike, 100 * smile["pure_model_vol"], "C7--", label="without the leverage")
        marks = {"bid": "C3", "ask": "C2"} if smile["ask_vol"].notnull().any() else {"market": "k"}
        for name, colour in marks.items():
            style = {"color": colour, "label": name} if alone else {"color": line.get_color()}
            vols = 100 * smile[f"{name}_vol"].where(smile[f"{name}_vol"] > 0)
            ax.plot(strike, vols, ".", markersize=4 if alone else 2, **style)  # type: ignore[arg-type]
    title += f" at {shown[0]:.3g} years" if len(shown) == 1 else "s: model (lines), quotes (dots)"
    return finish_axes(ax, title, "strike", _VOL)


def _deviations(quotes: xr.Dataset) -> Floats:
    moneyness = np.log(quotes["strike"] / quotes["forward"])
    return np.asarray(moneyness / (quotes["market_vol"] * np.sqrt(quotes["expiry"])))


def _skew(smile: xr.Dataset, name: str) -> float:
    """Return the slope at the forward of a parabola through the vols near the money."""
    distance = abs(_deviations(smile))
    near = (distance <= max(0.5, np.sort(distance)[:5].max())) & smile[name].notnull().data
    moneyness = np.log((smile["strike"] / smile["forward"]).to_numpy()[near])
    if np.unique(moneyness).size < 3 or not moneyness.min() <= 0 <= moneyness.max():
        return np.nan
    return float(np.polyfit(moneyness, smile[name].to_numpy()[near], 2)[1])


def _log_time(ax: Axes) -> None:
    ax.set_xscale("log")
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter(FormatStrFormatter("%g"))
    ax.xaxis.set_minor_formatter(NullFormatter())
