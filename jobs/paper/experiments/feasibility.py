"""The slopes that keep V non-negative, beside the projection's slope, which doesn't."""

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import invgauss

from experiments.context import SETS_AND_EXTREME, Context
from experiments.first_step import FirstStep, sample

_PLOTTED_STEP = 1 / 12


def run(context: Context) -> None:
    rows = []
    for name in SETS_AND_EXTREME:
        for length in (1 / 12, 1.0):
            step = FirstStep.of(context.job(name).model.build(), length)
            rows.append(
                {"job": name, "step": length, "beta": step.beta, "constrained": step.constrained}
                | {"upper": step.upper, "negative_share": _negative_share(step)}
            )
    context.save_figure("feasibility", _figure(context))
    context.save_table("feasibility", rows)


def _negative_share(step: FirstStep) -> float:
    """Return the probability that a step with the unconstrained slope ends at V < 0."""
    lowest_x = step.alpha - step.mean_variance / step.variance_slope(step.beta)
    shape = (step.alpha / step.beta) ** 2
    return float(invgauss.cdf(lowest_x, step.alpha / shape, scale=shape))


def _figure(context: Context) -> Figure:
    job = context.job("extreme")
    step = FirstStep.of(job.model.build(), _PLOTTED_STEP)
    figure = Figure((10, 4.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    cloud = sample(job, "euler", _PLOTTED_STEP, 1000)
    left.plot(*cloud, ".", color="silver", markersize=2, label="Euler, 1,000 steps")
    x = np.array([0, 2.5 * step.alpha])
    lines = []
    for label, slope, colour in (
        ("projection β: infeasible", step.beta, "C3"),
        ("constrained $β^C$", step.constrained, "C0"),
        ("upper bound $β^L$", step.upper, "C2"),
    ):
        z = (x - step.alpha) / slope
        v = step.mean_variance + step.variance_slope(slope) * (x - step.alpha)
        left.plot(z, x, color=colour, label=label)
        right.plot(x, v, color=colour)
        lines.append((z, v))
    _, (least_z, least_v), (most_z, most_v) = lines
    shade = {"color": "C2", "alpha": 0.2, "linewidth": 0}
    middle = [0, step.alpha, x[1]]
    for ax, fill, pair in (
        (left, left.fill_betweenx, (least_z, most_z)),
        (right, right.fill_between, (least_v, most_v)),
    ):
        fill(middle, *(np.interp(middle, x, edge) for edge in pair), label="feasible", **shade)
        ax.locator_params(nbins=6)
    right.axhline(0, color="black", linewidth=0.8)
    left.set(xlabel="Z = ∫√V dW", ylabel="X = ∫V dt", title="The lines")
    left.set(xlim=1.3 * least_z, ylim=x)
    right.set(xlabel="X = ∫V dt", ylabel="V at the step's end (1/year)")
    right.set_title("Where each leaves V")
    figure.suptitle("The extreme set, one step of a month")
    figure.legend(*left.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure
