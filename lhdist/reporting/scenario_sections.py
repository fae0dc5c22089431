"""The report on scenarios, and the plots of scenarios and of an explained change."""

from collections import defaultdict

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from lhdist.reporting.elements import HtmlSection
from lhdist.risk.tables import MEASURES, PARTS, scenario_tables

_AXES = {
    "spot": "move of the spot (%)",
    "vol": "shift of the vols (points)",
    "days": "days",
    "rate": "shift of the rates (%)",
    "dividend": "shift of the dividend yields (%)",
}
_MOST_LINES, _MOST_ROWS = 12, 5000
_TITLES = {
    "risk": "Losses at the confidence level",
    "scenarios": "Profit and loss by scenario",
    "groups": "Totals by group",
    "group_pnl": "Profit and loss by group",
    "trades": "Trades",
    "vol_shifts": "Shifts that were applied to the at-the-money vols",
}


def scenario_section(result: xr.Dataset) -> HtmlSection:
    section, tables = HtmlSection("Scenarios"), scenario_tables(result)
    section.text.append(
        f"The book is worth {result['total_value'].item():,.2f} before any shock. Each profit is "
        "measured from there, on the same random numbers, and includes any cash that is paid."
    )
    section.draw(plot_ladder, result)
    section.draw(plot_distribution, result)
    for name, title in _TITLES.items():
        if name in tables and tables[name].sizes["row"] > _MOST_ROWS:
            section.text.append(f"The table '{title}' is too long for this page. The store has it.")
        elif name in tables:
            heads = {str(k): str(k).replace("stderr", "std error") for k in tables[name]}
            section.tabulate(
                title, tables[name], {k: v.replace("_", " ") for k, v in heads.items()}
            )
    return section


def plot_ladder(result: xr.Dataset, ax: Axes) -> Axes:
    """Draw the profit against the first move that varies: as lines for a grid, or else as dots."""
    moves = [str(name) for name, each in result.coords.items() if each.dims == ("scenario",)]
    varying = [name for name in moves if name != "scenario" and np.ptp(result[name].data)]
    axis = next((name for name in _AXES if name in varying), "spot")
    others = [name for name in varying if name != axis]
    lines = defaultdict(list)
    for row in np.argsort(result[axis].data, kind="stable"):
        lines[", ".join(_move(name, result[name].data[row]) for name in others)].append(row)
    is_grid = len(lines) <= _MOST_LINES and min(map(len, lines.values())) > 1
    x, y = result[axis].data * (1 if axis == "days" else 100), result["total_pnl"].data
    for label, rows in lines.items() if is_grid else [("", list(range(y.size)))]:
        errors = 2 * result["total_pnl_stderr"].data[rows]
        ax.errorbar(x[rows], y[rows], errors, fmt="o-" if is_grid else "o", ms=3, label=label)
    if is_grid and others:
        ax.legend()
    ax.axhline(0.0, color="black", linewidth=0.6)
    ax.set(title="Ladder, with 2 standard errors", xlabel=_AXES[axis], ylabel="profit and loss")
    return ax


def plot_distribution(result: xr.Dataset, ax: Axes) -> Axes:
    """Draw the histogram of the profits, with any value at risk and expected shortfall."""
    profits = result["total_pnl"].data
    ax.hist(profits, bins=min(max(profits.size // 6, 5), 60))
    for name, style in zip(MEASURES, ("--", ":"), strict=True) if "level" in result else ():
        label = f"{100 * result['level'].item():g}% {name.replace('_', ' ')}"
        ax.axvline(-result[name].item(), color="black", linestyle=style, label=label)
        ax.legend()
    ax.set(title="Distribution", xlabel="profit and loss", ylabel="scenarios")
    return ax


def plot_causes(result: xr.Dataset, ax: Axes) -> Axes:
    """Draw the parts of the change in value that `lhdist.explain` found."""
    amounts, errors = ([result[f"total_{k}{end}"].item() for k in PARTS] for end in ("", "_stderr"))
    ax.bar([name.replace("_", " ") for name in PARTS], amounts, yerr=2 * np.array(errors))
    ax.set(title="Causes, with 2 standard errors", xlabel="cause", ylabel="change in value")
    return ax


def _move(name: str, size: float) -> str:
    return f"{size:g} days" if name == "days" else f"{name} {100 * size:+.3g}%"
