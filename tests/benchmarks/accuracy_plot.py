"""The plot of the benchmark `accuracy`: error against CPU time, with a panel for each task."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

STYLES = {
    "clp-relaxed": {"label": "lhdist's default", "color": "#0072b2", "linewidth": 3, "zorder": 3},
    "clp": {"label": "the paper's C-LP", "color": "#009e73"},
    "ivi": {"label": "iVi", "color": "#e69f00"},
    "PyFENG": {"label": "PyFENG's QE", "color": "#cc79a7", "linestyle": "--"},
    "QuantLib": {"label": "QuantLib's QE", "color": "#333333", "linestyle": "--"},
}
TICKS = (1, 2, 4, 8)  # in multiples of a task's tolerance


def plot(comparisons):
    """Return the figure, with a row for each model."""
    figure = Figure(figsize=(10, 5.8), layout="constrained")
    panels = figure.subplots(2, len(comparisons) // 2, sharex=True)
    for axes, comparison in zip(panels.flat, comparisons, strict=True):
        _draw(axes, comparison)
    figure.supxlabel("CPU seconds", fontsize="medium")
    handles, labels = panels[-1, -1].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=len(labels), frameon=False)
    return figure


def _draw(axes, comparison):
    task = comparison.task
    errors = task.tolerance * np.geomspace(TICKS[0], TICKS[-1], 61)
    for method in comparison.pilots:
        seconds = [comparison.seconds(method, error) for error in errors]
        axes.loglog(seconds, errors, marker="o", markevery=[0], **STYLES[method])
    axes.set_title(f"{task.name}, {task.model_name}", fontsize="medium")
    axes.set_ylabel(f"error, in {task.unit}")
    ticks = task.tolerance * np.array(TICKS)
    axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.tick_params(axis="y", which="minor", left=False)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.grid(color="0.9")
    axes.spines[["top", "right"]].set_visible(False)
