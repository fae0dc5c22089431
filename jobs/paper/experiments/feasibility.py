"""The slopes that keep V from going negative, and the projection's, which doesn't."""

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import invgauss

from experiments.first_step import FirstStep, sample
from experiments.lab import SETS, Lab

_DRAWN_STEP = 1 / 12


def run(lab: Lab) -> None:
    rows = []
    for name in (*(f"set{number}" for number in SETS), "extreme"):
        for length in (1 / 12, 1.0):
            step = FirstStep.of(lab.job(name).model.build(), length)
            rows.append(
                {"job": name, "step": length, "beta": step.beta, "constrained": step.constrained}
                | {"upper": step.upper, "negative_share": _negative_share(step)}
            )
    lab.figure("feasibility", _figure(lab))
    lab.table("feasibility", rows)


def _negative_share(step: FirstStep) -> float:
    """The chance that the unconstrained slope ends at V < 0."""
    least_x = step.alpha - step.mean_variance / step.rise(step.beta)
    shape = (step.alpha / step.beta) ** 2
    return float(invgauss.cdf(least_x, step.alpha / shape, scale=shape))


def _figure(lab: Lab) -> Figure:
    job = lab.job("extreme")
    step = FirstStep.of(job.model.build(), _DRAWN_STEP)
    figure = Figure((10, 4.2), layout="constrained")
    plane, ends = figure.subplots(1, 2)
    cloud = sample(job, "euler", _DRAWN_STEP, 1000)
    plane.plot(*cloud, ".", color="silver", markersize=2, label="Euler, 1,000 steps")
    x = np.array([0, 2.5 * step.alpha])
    lines = []
    for label, slope, colour in (
        ("projection β: infeasible", step.beta, "C3"),
        ("constrained $β^C$", step.constrained, "C0"),
        ("upper bound $β^L$", step.upper, "C2"),
    ):
        z, v = (x - step.alpha) / slope, step.mean_variance + step.rise(slope) * (x - step.alpha)
        plane.plot(z, x, color=colour, label=label)
        ends.plot(x, v, color=colour)
        lines.append((z, v))
    _, (least_z, least_v), (most_z, most_v) = lines
    shade = {"color": "C2", "alpha": 0.2, "linewidth": 0}
    middle = [0, step.alpha, x[1]]
    for ax, fill, pair in (
        (plane, plane.fill_betweenx, (least_z, most_z)),
        (ends, ends.fill_between, (least_v, most_v)),
    ):
        fill(middle, *(np.interp(middle, x, edge) for edge in pair), label="feasible", **shade)
        ax.locator_params(nbins=6)
    ends.axhline(0, color="black", linewidth=0.8)
    plane.set(xlabel="Z = ∫√V dW", ylabel="X = ∫V dt", title="The lines")
    plane.set(xlim=1.3 * least_z, ylim=x)
    ends.set(xlabel="X = ∫V dt", ylabel="V at the step's end (1/year)", title="Where each leaves V")
    figure.suptitle("The extreme set, one step of a month")
    figure.legend(*plane.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure
