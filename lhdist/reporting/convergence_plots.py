"""Plots of a convergence study, and the figure that `lhdist converge --plot` writes."""

import os
import textwrap
from pathlib import Path
from typing import Literal

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from lhdist.convergence.bias import DIVERGED, SIGMAS
from lhdist.convergence.moments import MOMENTS
from lhdist.convergence.targets import PRICES, name_targets
from lhdist.errors import InputError
from lhdist.reporting.plots import axes_or_new
from lhdist.schemes.registry import SCHEMES

_AGAINST = {
    "step": ("target_step", "longest step (years)"),
    "cost": ("cpu_seconds", "CPU time (seconds)"),
}
_SUFFIXES = (".png", ".svg", ".pdf")
_MAX_PRICES = 3


def plot_error(
    result: xr.Dataset,
    against: Literal["step", "cost"] = "step",
    target: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot each scheme's absolute error in one target, by default Var X, and its noise floor."""
    if against not in _AGAINST:
        raise InputError(f'against = {against!r} can\'t be drawn. Give "step" or "cost".')
    row, (along, label) = _select(result, target, "Var X"), _AGAINST[against]
    ax = axes_or_new(ax)
    lines = [_draw_errors(ax, row.sel(scheme=scheme), along) for scheme in row["scheme"].values]
    lines.append(Line2D([], [], color="grey", linestyle=":", label="noise floor"))
    if "tolerance" in row.attrs and row["type"] != "moment":
        lines.append(ax.axhline(row.tolerance, color="black", linestyle="--", label="tolerance"))
    source = {"exact": "exact", "richardson": "extrapolated", "none": "unknown"}
    ylabel = f"|estimate − {source[row['reference_kind'].item()]}|\n({row['unit'].item()})"
    if (abs(row["error"]) > 0).any():
        ax.set(xscale="log", yscale="log")
    return _finish(ax, row, label, ylabel, lines)


def plot_settling(result: xr.Dataset, target: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot one price, by default the first, in each store as paths are added."""
    if "settling" not in result or result.sizes["target"] <= len(MOMENTS):
        raise InputError("only stored prices show how they settle. Give converge a run's store.")
    row = _select(result, target, result["target"].values[PRICES][0])
    if row["type"] == "moment":
        raise InputError(f"a store doesn't record how {target} settles. Name an instrument.")
    ax, lines = axes_or_new(ax), []
    for store in row["store"].values:
        run = row.sel(store=store)
        run = run.isel(checkpoint=run["settling_paths"].values > 0)
        paths, price, band = run.settling_paths, run.settling, SIGMAS * run.settling_stderr
        label = f"in {store.rpartition('/')[2]}"
        bars = ax.errorbar(paths, price, band, marker="o", markersize=4, capsize=3, linewidth=1)
        lines.append(Line2D([], [], color=bars[0].get_color(), marker="o", label=label))
    if "reference" in row and row["reference"].notnull():
        kind = row["reference_kind"].item()
        lines.append(ax.axhline(row["reference"].item(), color="black", linewidth=1, label=kind))
    ax.set_xscale("log")
    return _finish(ax, row, "paths", f"price ± {SIGMAS} stderr ({row['unit'].item()})", lines)


def check_sheet(path: Path) -> None:
    """Raise InputError, before a study starts, if its figure couldn't be written to `path`."""
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"the plot {path} must end in one of {', '.join(_SUFFIXES)}.")
    nearest = next(each for each in (path, *path.absolute().parents) if os.path.exists(each))
    if nearest.is_dir() == (nearest == path) or not os.access(nearest, os.W_OK):
        raise InputError(f"the plot {path} can't be written. Give another name.")


def write_sheet(result: xr.Dataset, path: Path) -> None:
    """Write a figure with a row for each measured moment, and for the worst few prices."""
    errors = abs(result["error"]).fillna(0).max(["scheme", "steps"])
    worst = errors[PRICES].sortby(-errors[PRICES])["target"].values[:_MAX_PRICES]
    targets = [*(name for name in MOMENTS if errors.loc[name] > 0), *worst] or [*MOMENTS]
    columns = 3 if "settling" in result and worst.size else 2
    figure = Figure((5 * columns, 3.7 * len(targets)), layout="constrained")
    rows = figure.subplots(len(targets), columns, squeeze=False)
    for target, axes in zip(targets, rows, strict=True):
        plot_error(result, "step", target, axes[0])
        plot_error(result, "cost", target, axes[1])
        if columns == 3 and target in MOMENTS:
            axes[2].remove()
        elif columns == 3:
            plot_settling(result, target, axes[2])
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path)


def scheme_colour(scheme: str) -> str:
    """Return the colour that a scheme has in every plot."""
    return f"C{[*SCHEMES, scheme].index(scheme)}"


def _draw_errors(ax: Axes, runs: xr.Dataset, along: str) -> Line2D:
    """Draw one scheme's errors and noise floor, and return the line for the legend.

    A point within the noise is hollow. None is drawn lower than a hundredth of the noise floor.
    """
    scheme = runs["scheme"].item()
    label = scheme + (f", order {runs['order'].item():.1f}" if runs["order"].notnull() else "")
    if (runs["status"] == DIVERGED).any():
        label += f", diverges > {runs['needed_step'].max().item():.2g} y"
    runs = runs.isel(steps=runs["error"].notnull().values)
    x, floor = runs[along].values, runs["noise_floor"].values
    colour = scheme_colour(scheme)
    least = np.nanmedian(floor) / 100 if np.isfinite(floor).any() else 0.0
    size = np.maximum(abs(runs["error"].values), least)
    (line,) = ax.plot(x, size, "o-", color=colour, markersize=5, linewidth=1.2, label=label)
    hidden = ~(abs(runs["error"].values) > floor)
    ax.plot(x[hidden], size[hidden], "o", color=colour, markersize=5, markerfacecolor="white")
    ax.plot(x, np.maximum(floor, least), ":", color=colour, marker="_")
    return line


def _select(result: xr.Dataset, target: str | None, default: str) -> xr.Dataset:
    labels = result["target"].values.tolist()
    if target is not None and target not in labels:
        raise InputError(
            f"there is no target {target!r}. The result's coordinate `target` has "
            f"{name_targets(labels)}."
        )
    return result.sel(target=target or default)


def _finish(ax: Axes, row: xr.Dataset, xlabel: str, ylabel: str, lines: list[Line2D]) -> Axes:
    """Label the axes. The user's own text is drawn as it is, and never parsed as mathematics."""
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.set_title(textwrap.fill(row["target"].item(), 50, max_lines=2), parse_math=False)
    low, high = ax.get_xlim()
    if ax.get_xscale() == "log":
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
        if high < 5 * low:
            ax.xaxis.set_major_locator(MaxNLocator(4))
        ax.xaxis.set_major_formatter("{x:,.10g}")
        ax.xaxis.set_minor_formatter(NullFormatter())
    ax.grid(alpha=0.25)
    legend = ax.legend(
        handles=lines, loc="upper center", bbox_to_anchor=(0.5, -0.22), ncols=2, fontsize="small"
    )
    legend.set_frame_on(False)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return ax
