"""E[X] and Var X at five years against the step: C-LP beside Euler and iVi."""

from matplotlib.figure import Figure

from experiments.lab import SCHEME_NAMES, SETS, Lab
from lhdist.cli.output import rows_of
from lhdist.convergence.moments import MOMENTS
from lhdist.convergence.study import study
from lhdist.reporting.convergence_plots import plot_error

_COUNTS = (1, 2, 5, 10, 25, 50, 100, 200, 400, 1000)
_QUICK_COUNTS = (1, 5, 50)
_COLUMNS = ("target", "scheme", "steps", "status", "needed_step", "estimate", "stderr", "reference")


def run(lab: Lab) -> None:
    counts = _QUICK_COUNTS if lab.quick else _COUNTS
    figure, rows, orders = Figure((13.5, 8), layout="constrained"), [], []
    for number, axes in zip(SETS, figure.subplots(len(MOMENTS), len(SETS)).T, strict=True):
        result = study(lab.job(f"set{number}"), counts, list(SCHEME_NAMES), lab.where)
        result["relative_error"] = result["error"] / result["reference"]
        for target, ax in zip(MOMENTS, axes, strict=True):
            plot_error(result, "step", target, ax).set_title(f"Set {number}: {target}, T = 5")
        fits = rows_of(result, ("target", "scheme", "order", "order_stderr"))
        orders += [{"set": number} | row for row in fits]
        rows += [{"set": number} | row for row in rows_of(result, (*_COLUMNS, "relative_error"))]
    lab.figure("moments", figure)
    lab.table("moments", rows)
    lab.table("orders", orders)
