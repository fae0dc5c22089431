"""The line X = α + βZ of one long step, over a scatter plot of finely stepped Euler paths."""

from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.context import SETS, Context, Row
from experiments.first_step import FirstStep, sample
from lhdist.reporting.convergence_plots import scheme_colour

_LENGTHS = (1, 5)
_STYLES = {
    "projection": ("black", "-"),
    "C-LP": (scheme_colour("clp"), "--"),
    "iVi": (scheme_colour("ivi"), "-."),
}


def run(context: Context) -> None:
    figure = Figure((11, 6.4), layout="constrained")
    axes = figure.subplots(len(_LENGTHS), len(SETS)).ravel()
    panels = zip(axes, product(_LENGTHS, SETS), strict=True)
    rows = [row for ax, (length, number) in panels for row in _panel(ax, context, number, length)]
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    context.save_figure("projection", figure)
    context.save_table("projection", rows)


def _panel(ax: Axes, context: Context, number: int, length: float) -> list[Row]:
    """Draw one panel and return its rows. A scheme's line is fitted to one step of that scheme."""
    job, (steps, blocks) = context.job(f"set{number}"), (400, 1) if context.quick else (1000, 25)
    z, x = sample(job, "euler", length, steps, blocks)
    exact = FirstStep.of(job.model.build(), length)
    lines = {
        "regression": np.polyfit(z, x, 1),
        "projection": np.array([exact.beta, exact.alpha]),
        "C-LP": np.polyfit(*sample(job, "clp", length, 1), 1),
        "iVi": np.polyfit(*sample(job, "ivi", length, 1), 1),
    }
    ax.plot(z[:2000], x[:2000], ".", color="silver", markersize=3, label=f"Euler, {steps:,} steps")
    for name, (colour, dashes) in _STYLES.items():
        slope, alpha = lines[name]
        ax.axline((0, alpha), slope=slope, color=colour, linestyle=dashes, label=name)
    ax.set(title=f"Set {number}, a {length}-year step", xlabel="Z = ∫√V dW", ylabel="X = ∫V dt")
    return [
        {"set": number, "step": length, "line": name, "alpha": alpha, "beta": slope}
        | {"rms_residual": np.sqrt(np.mean((x - alpha - slope * z) ** 2))}
        for name, (slope, alpha) in lines.items()
    ]
