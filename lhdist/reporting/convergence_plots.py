"""A study's figures. Each takes axes and returns them."""

import textwrap
from typing import Literal

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from lhdist.convergence.reference import SIGMAS
from lhdist.convergence.targets import name_targets
from lhdist.convergence.trial import DIVERGED
from lhdist.errors import InputError
from lhdist.schemes.registry import SCHEMES

_AGAINST = {
    "step": ("target_step", "longest step (years)"),
    "cost": ("cpu_seconds", "CPU time (seconds)"),
}


def plot_error(
    result: xr.Dataset,
    against: Literal["step", "cost"] = "step",
    target: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each scheme's absolute error in one target, by default Var X, over its noise floor."""
    if against not in _AGAINST:
        raise InputError(f'against = {against!r} can\'t be drawn. Give "step" or "cost".')
    row, (along, label) = _select(result, target, "Var X"), _AGAINST[against]
    ax = ax or _new_axes()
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
    """One price, by default the first, in each store as paths are added."""
    if "settling" not in result or result.sizes["target"] < 3:
        raise InputError("only stored prices show how they settle. Give converge a run's store.")
    row = _select(result, target, result["target"].values[2])
    if row["type"] == "moment":
        raise InputError(f"a store doesn't record how {target} settles. Name an instrument.")
    ax, lines = ax or _new_axes(), []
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


def scheme_colour(scheme: str) -> str:
    return f"C{[*SCHEMES, scheme].index(scheme)}"


def _draw_errors(ax: Axes, runs: xr.Dataset, along: str) -> Line2D:
    """A point within the noise is hollow, and one far below it is drawn at a hundredth of it."""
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


def _new_axes() -> Axes:
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def _finish(ax: Axes, row: xr.Dataset, xlabel: str, ylabel: str, lines: list[Line2D]) -> Axes:
    """Users' own words are drawn as they are, never as mathtext."""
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
