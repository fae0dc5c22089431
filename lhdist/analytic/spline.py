"""Spline interpolation on evenly spaced nodes.

It gives the same values as SciPy's `make_interp_spline`, whose module would add about 0.2 s of
imports to every run that checks itself.
"""

from functools import cache
from math import comb, factorial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import polynomial

from lhdist.arrays import Floats

DEGREE = 7
_ORDER = DEGREE + 1  # the number of B-splines that overlap at any point
_DIFFERENCE = np.array([(-1) ** n * comb(_ORDER, n) for n in range(_ORDER + 1)])


def interpolate(nodes: Floats, values: Floats, points: Floats) -> Floats:
    """Evaluate at the points the not-a-knot spline through each column of `values`."""
    position = (points - nodes[0]) / (nodes[-1] - nodes[0]) * (nodes.size - 1)
    interval = position.astype(int).clip(0, nodes.size - 2)
    powers = polynomial.polyvander(position - interval, DEGREE)
    coefficients = _to_coefficients(nodes.size) @ values
    windows = sliding_window_view(coefficients, _ORDER, axis=0).swapaxes(1, 2)
    return ((powers @ _pieces())[:, None, :] @ windows[interval])[:, 0]


@cache
def _pieces() -> Floats:
    """Return the B-splines on one interval of unit length, as [power, B-spline].

    A B-spline is the eighth difference of the truncated power x₊⁷ / 7!.
    """
    shifts = np.arange(_ORDER)
    binomials = np.array([comb(DEGREE, n) * shifts ** (DEGREE - n) for n in range(_ORDER)])
    pieces = np.array([np.convolve(row, _DIFFERENCE)[:_ORDER] for row in binomials])
    return pieces[:, ::-1] / factorial(DEGREE)


@cache
def _to_coefficients(size: int) -> Floats:
    """Return the matrix that takes values at `size` nodes to the coefficients of the B-splines.

    The spline's last derivative doesn't jump at the three inner nodes next to each end.
    """
    count = size + DEGREE - 1
    values = np.array([np.convolve(row, _pieces()[0, :-1]) for row in np.eye(size)])
    jumps = np.array([np.convolve(row, _DIFFERENCE) for row in np.eye(size - 2)])
    conditions = np.vstack([values, jumps[: DEGREE // 2], jumps[-(DEGREE // 2) :]])
    return np.linalg.solve(conditions, np.eye(count, size)).astype(float)
