"""The plot of a leverage function."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from lhdist.analysis.scan import spaced
from lhdist.model.leverage import Leverage
from lhdist.reporting.plots import axes_or_new, finish_axes

_MOST_SLICES = 6


def plot_leverage_table(table: Mapping[str, Sequence[float]], ax: Axes | None = None) -> Axes:
    """Plot a few slices of a job's `model.leverage` against the spot."""
    ax, columns = axes_or_new(ax), (tuple(table[key]) for key in ("time", "moneyness", "leverage"))
    slices = Leverage(*columns).slices
    shown: list[float] = spaced(list(slices), _MOST_SLICES)
    for time in shown:
        knots = slices[time].knots
        margin = max(np.ptp(knots) / 20, 0.01)
        x = np.union1d(knots, np.linspace(knots[0] - margin, knots[-1] + margin, 200))
        ax.plot(100 * np.exp(x), slices[time](x), linewidth=1.3, label=f"to {time:.3g} y")
    ax.axhline(1, color="black", linewidth=0.8, label="pure model")
    return finish_axes(ax, "Leverage function", "spot (% of the forward)", "multiple of the vol")
