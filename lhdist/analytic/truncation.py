"""Where to stop an integral over a transform."""

import numpy as np

from lhdist.analytic.riccati import Numbers
from lhdist.analytic.transforms import Transform
from lhdist.arrays import Floats

_NEGLIGIBLE = 1e-11
_SMALL = 1e-3  # a rest above this may be on a plateau, and fall later
_BLOCKS = 4  # the far points are the stiffest to solve, and are seldom needed


def truncate(transform: Transform, z: Numbers, log_weights: Floats) -> tuple[Numbers, Floats]:
    """L and its error at the points z, up to the one at which the integral should stop.

    The rest of the integral beyond a point is about weight·|e^L| there. It stops where that is
    negligible, or else where going on would add more error than it removes.
    """
    values, errors = z[:0], np.empty(0)
    for block in np.array_split(z, _BLOCKS):
        more_values, more_errors = transform(block)
        values, errors = np.append(values, more_values), np.append(errors, more_errors)
        rests = np.exp(values.real + errors + log_weights[: values.size])
        costs = np.maximum(rests, _NEGLIGIBLE) + np.cumsum(rests * errors)
        last = np.argmin(np.where(np.isnan(costs), np.inf, costs))
        if costs[last] < _SMALL and last < values.size - 1:
            break
    return values[: last + 1], errors[: last + 1]
