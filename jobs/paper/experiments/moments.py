"""E[X] and Var X at five years against the step: C-LP beside Euler and iVi."""

import xarray as xr
from matplotlib.figure import Figure

from experiments.context import SCHEME_NAMES, SETS, Context, Row
from lhdist.convergence.moments import MOMENTS
from lhdist.convergence.study import study
from lhdist.reporting.convergence_plots import plot_error

_COUNTS = (1, 2, 5, 10, 25, 50, 100, 200, 400, 1000)
_QUICK_COUNTS = (1, 5, 50)
_COLUMNS = ["status", "needed_step", "estimate", "stderr", "reference", "relative_error"]


def run(context: Context) -> None:
    counts = _QUICK_COUNTS if context.quick else _COUNTS
    figure, rows, orders = Figure((13.5, 8), layout="constrained"), [], []
    for number, axes in zip(SETS, figure.subplots(len(MOMENTS), len(SETS)).T, strict=True):
        result = study(context.job(f"set{number}"), counts, list(SCHEME_NAMES), context.cluster)
        result["relative_error"] = result["error"] / result["reference"]
        for target, ax in zip(MOMENTS, axes, strict=True):
            plot_error(result, "step", target, ax).set_title(f"Set {number}: {target}, T = 5")
        orders += _rows(number, result[["order", "order_stderr"]], ["target", "scheme"])
        rows += _rows(number, result[_COLUMNS], ["target", "scheme", "steps"])
    context.save_figure("moments", figure)
    context.save_table("moments", rows)
    context.save_table("orders", orders)


def _rows(number: int, values: xr.Dataset, dimensions: list[str]) -> list[Row]:
    table = values.reset_coords(drop=True).to_dataframe(dimensions).reset_index()
    return [{"set": number} | row for row in table.to_dict("records")]
