"""A study's main plots in one image file."""

import os
from pathlib import Path

import xarray as xr
from matplotlib.figure import Figure

from lhdist.convergence.moments import MOMENTS
from lhdist.convergence.targets import PRICES
from lhdist.errors import InputError
from lhdist.reporting.convergence_plots import plot_error, plot_settling

_SUFFIXES = (".png", ".svg", ".pdf")
_MOST_PRICES = 3


def check_sheet(path: Path) -> None:
    """Refuse now what couldn't be written once the study is done."""
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"the plot {path} must end in one of {', '.join(_SUFFIXES)}.")
    nearest = next(each for each in (path, *path.absolute().parents) if os.path.exists(each))
    if nearest.is_dir() == (nearest == path) or not os.access(nearest, os.W_OK):
        raise InputError(f"the plot {path} can't be written. Give another name.")


def write_sheet(result: xr.Dataset, path: Path) -> None:
    """A row for each moment that was measured, and for the prices with the largest errors."""
    errors = abs(result["error"]).fillna(0).max(["scheme", "steps"])
    worst = errors[PRICES].sortby(-errors[PRICES])["target"].values[:_MOST_PRICES]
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
