"""The probability that the spot touches a barrier within one step of the simulation.

On the clock X, the driver Z is a Brownian motion. An inverse Gaussian step puts X on the line
α + βZ, which is the same as running that motion until it first meets the line. So the step is the
end of a continuous path, on which the spot is a martingale however long the step is.

On that path, the distance D to the line and the distance L of the log-spot from the barrier are
Brownian motions with a correlation of ±ρ. D starts at the level α/β and ends at 0. The barrier is
missed if the pair leaves the wedge D > 0, L > 0 through its side D = 0. The density of that exit is
a sum over images and a diffraction integral. Without correlation, or as
β tends to 0, the result is the Brownian bridge's 1 - exp(-2ab/X) for ends at L = a and L = b.
"""

import math
from functools import lru_cache

import numpy as np

from lhdist.arrays import Floats, Ints

_PER_UNIT = 16  # cells of the table, in each of its two logarithms
_LOG_EXPONENTS = np.arange(-12 * _PER_UNIT, 3 * _PER_UNIT + 2) / _PER_UNIT  # of 2ab/X
_LOG_RATIOS = np.arange(-12 * _PER_UNIT, 7 * _PER_UNIT + 1) / _PER_UNIT  # of aβ/α
_MOST_CORRELATION = 0.9999  # The wedge is a line at 1.
_NODES = np.arange(-10, 14, 0.5)  # of the diffraction integral, which is taken in log(e^s - 1)


def no_touch(a: Floats, b: Floats, x: Floats, inverse_level: Floats, correlation: float) -> Floats:
    """Return the probability that L stays positive on its way from `a` to `b`, in steps of `x`.

    `inverse_level` is β/α, and 0 for a scheme whose X is known before its Z. The `correlation` is
    that of L with Z. Beyond the table's largest 2ab/X, a touch has a chance under 1e-7.
    """
    is_inside, exponent = (a > 0) & (b > 0), 2 * a * b / x
    near = np.flatnonzero(is_inside & (exponent < math.exp(_LOG_EXPONENTS[-2])))
    chance, exponent = is_inside.astype(a.dtype), exponent.take(near)
    if near.size:
        row, down = _cell(exponent, _LOG_EXPONENTS)
        column, across = _cell(a.take(near) * inverse_level.take(near), _LOG_RATIOS)
        cell = _table(correlation).take(row * (_LOG_RATIOS.size - 1) + column, axis=0).T
        factor = cell[0] + across * cell[1] + down * (cell[2] + across * cell[3])
        chance.put(near, factor * -np.expm1(-exponent))
    return chance


def exact_factor(exponent: Floats, ratio: Floats, correlation: float) -> Floats:
    """Return the probability of no touch over the Brownian bridge's, for 2ab/X and aβ/α.

    In coordinates where the two motions are independent, the wedge has the angle `opening`, and the
    path starts at the angle `start` from the side D = 0. `z` is the product of its first and its
    last distance from the corner, over X.
    """
    opening = math.acos(-np.clip(correlation, -_MOST_CORRELATION, _MOST_CORRELATION))
    start = np.arctan2(math.sin(opening), ratio + math.cos(opening))
    z = exponent / (2 * math.sin(opening) * np.sin(opening - start))
    total, order = np.zeros_like(z), math.pi / opening

    def relative(cosine: Floats | float) -> Floats:
        return np.exp((z * (cosine - np.cos(start))).clip(-50, 0))

    for image in range(-math.ceil(order / 2) - 1, math.ceil(order / 2) + 1):
        angle = start + 2 * image * opening
        total += np.sin(angle) * (abs(angle) < math.pi) * relative(np.cos(angle))

    for node in _NODES.tolist():
        s, weight = math.log1p(math.exp(node)), (_NODES[1] - _NODES[0]) / (1 + math.exp(-node))
        tanh = math.tanh(order * s / 2)
        plus, minus = (
            tanh / (tanh**2 + (1 - tanh**2) * np.sin(order * (math.pi + sign * start) / 2) ** 2)
            for sign in (1, -1)
        )
        total -= weight * math.sinh(s) / (2 * opening) * (plus - minus) * relative(-math.cosh(s))
    return np.asarray(total.clip(0) / (np.sin(start) * -np.expm1(-exponent)))


@lru_cache(maxsize=8)  # Each direction of a barrier, and each bump of ρ, has a table.
def _table(correlation: float) -> Floats:
    """Return the four coefficients of each cell's bilinear interpolation of `exact_factor`.

    Each entry is lowered by a twelfth of its second differences, so that a cell keeps its mean.
    """
    values = exact_factor(np.exp(_LOG_EXPONENTS)[:, None], np.exp(_LOG_RATIOS), correlation)
    values[1:-1] -= np.diff(values, 2, axis=0) / 12
    values[:, 1:-1] -= np.diff(values, 2, axis=1) / 12
    across, down = np.diff(values, axis=1), np.diff(values, axis=0)
    cells = values[:-1, :-1], across[:-1], down[:, :-1], np.diff(across, axis=0)
    return np.stack(cells, axis=-1).reshape(-1, 4).astype(np.float32)


def _cell(values: Floats, logs: Floats) -> tuple[Ints, Floats]:
    """Return the cell in which each value's log lies, and how far into that cell."""
    first, last = logs[[0, -1]].tolist()
    position = np.log(values.clip(math.exp(first), math.exp(last - 1e-4)))
    position -= first
    position *= _PER_UNIT
    cell = np.trunc(position)
    position -= cell
    return cell.astype(np.intp), position
