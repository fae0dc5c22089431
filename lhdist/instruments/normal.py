"""The normal distribution function from a table: the inner loop of every conditional price."""

import math
from functools import cache

import numpy as np

from lhdist.arrays import Floats

_REACH = 9
_CELLS = 512  # in each unit


def normal_cdf(x: Floats, signs: Floats | float = 1.0) -> Floats:
    """Φ(±x) to 2e-11, and to 1e-7 of itself down to -9, below which it is 0. Overwrites `x`."""
    level, slope, bend = _table()
    x *= signs * _CELLS
    x += _REACH * _CELLS + 1
    cell = x.clip(0.0, level.size - 1.0, out=x).astype(np.intp)
    result = bend.take(cell, mode="clip")
    result *= x
    result += slope.take(cell, mode="clip")
    result *= x
    result += level.take(cell, mode="clip")
    return result


@cache
def _table() -> Floats:
    """Each cell's parabola through its Chebyshev points, between a cell of 0 and a cell of 1."""
    points = (1 + np.cos(np.pi * np.array([1, 3, 5]) / 6)) / 2
    cells = np.arange(1, 2 * _REACH * _CELLS + 1)
    x = (cells - 1 + points[:, None]) / _CELLS - _REACH
    values = np.vectorize(math.erfc)(-x / math.sqrt(2)) / 2
    level, slope, bend = np.linalg.inv(np.vander(points, increasing=True)) @ values
    from_origin = [level - (slope - bend * cells) * cells, slope - 2 * bend * cells, bend]
    return np.column_stack([[0.0, 0.0, 0.0], np.array(from_origin), [1.0, 0.0, 0.0]])
