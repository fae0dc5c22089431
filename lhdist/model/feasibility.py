"""Whether the model can carry a forward-variance curve."""

import numpy as np

from lhdist.arrays import Floats
from lhdist.model.heston import LiftedHeston
from lhdist.model.integrals import phi


def carried_variance(model: LiftedHeston, horizon: float) -> tuple[Floats, Floats]:
    """Times up to the horizon, and the lowest curve at or above ξ that the model can carry.

    V stays non-negative only if ξ is the kernel Σ c_k e^(-d_k t) convolved with a non-negative
    measure. This finds the measure cell by cell, and takes zero where it would be negative.
    """
    curve, c, d = model.forward_variance, model.modes.weights, model.modes.rates
    edges = np.union1d(np.clip(curve.knots, 0, horizon), [0.0, horizon])
    cells = max(4, min(64, 4096 // edges.size))
    times = np.unique(np.linspace(edges[:-1], edges[1:], cells + 1))
    carried = curve(times)
    state = np.full(c.size, carried[0] / c.sum())
    for i, length in enumerate(np.diff(times), start=1):
        state *= np.exp(-d * length)
        reach = phi(d, length)
        state += reach * max((carried[i] - c @ state) / (c @ reach), 0.0)
        carried[i] = c @ state
    return times, carried
