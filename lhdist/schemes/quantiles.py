"""The quantiles of the standardised inverse Gaussian law, exactly and from a table.

For X ~ IG(mean α, shape (α/β)²), the variable z = (X - α) / (β√α) has mean 0 and variance 1. Its
law depends on s = β / (2√α) alone: it is normal at s = 0, and its skewness is 6s. A quantile is
named by its odds, u / (1 - u) for the probability u, which resolve both tails.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy  # It imports `special` on first use.

from lhdist.arrays import Floats, Ints

_MANTISSA_BITS = 52
_LEAST_S = 1e-30  # as good as zero, but safe to divide by
_MOST_ITERATIONS, _LAST_MISS = 50, 1e-6  # Newton's method then leaves about the square of that.
_NODES = 1.5 - np.cos(np.linspace(0, np.pi, 8)) / 2  # Chebyshev's points on an octave


@dataclass(frozen=True)
class Axis:
    """An axis of the table: some octaves from a power of two, each cut into 2**bits equal cells.

    A float's exponent and the first bits of its mantissa then give its cell, with no logarithm.
    """

    start: float
    octaves: int
    bits: int

    @property
    def end(self) -> float:
        return self.start * 2.0**self.octaves

    @property
    def cells(self) -> int:
        return self.octaves << self.bits

    @property
    def edges(self) -> Floats:
        """The edges of the cells between 1 and 2."""
        return np.linspace(1, 2, 2**self.bits + 1)

    def number(self, values: Floats, out: Ints | None = None) -> Ints:
        """Return the numbers of the values' cells, which are consecutive but don't begin at 0."""
        return np.right_shift(values.view(np.int64), _MANTISSA_BITS - self.bits, out)


SHAPES = Axis(0.25, 18, 6)
"""The rows, which are cells of s + ¼."""

ODDS = Axis(2.0**-24, 48, 4)
"""The columns."""

LARGE_S = 0.75
"""The s from which the table holds z times s. It is the edge of an octave of rows."""

_TABLE = np.zeros((SHAPES.octaves, 2**SHAPES.bits, ODDS.cells, 4))


def log_quantile(odds: Floats, s: Floats) -> Floats:
    """Return the exact quantile of log(X/α) / (2s), which is normal at s = 0.

    Its density is log-concave, so Newton's method on the logarithm of the nearer tail converges
    from any point that is further out than the root. Two such points are known: the signed root g
    of `_tail` lies below the normal quantile, and above that of half the probability.
    """
    side, s = np.where(odds > 1, 1.0, -1.0), s.clip(_LEAST_S)
    tail = 1 / (1 + odds**side)
    low, high = scipy.special.ndtri(odds / (1 + odds) / 2), -scipy.special.ndtri(tail)
    w = np.arcsinh(s * np.where((side < 0) | (s * low < -10), low, high)) / s
    side, target, s = (np.broadcast_to(each, w.shape).ravel() for each in (side, np.log(tail), s))
    flat, unsettled = w.ravel(), np.arange(w.size)
    for _ in range(_MOST_ITERATIONS):
        log_tail, hazard = _tail(flat[unsettled], s[unsettled], side[unsettled])
        miss = log_tail - target[unsettled]
        flat[unsettled] += side[unsettled] * miss / hazard
        if not (unsettled := unsettled[abs(miss) > _LAST_MISS]).size:
            break
    return flat.reshape(w.shape)


def standardised(w: Floats, s: Floats) -> Floats:
    """Return z, given w = log(X/α) / (2s)."""
    return np.asarray(w * scipy.special.exprel(2 * s * w))


def quantile_table(largest_s: float) -> Floats:
    """Return the table as [row and column, 4], with its rows filled in as far as an s.

    A cell holds the a, b, c and d for which z max(s, ¾) = a + b·odds + (c + d·odds) s. Every row
    has mean 0, and so has any mixture of two rows. The factor max(s, ¾) makes the lower end of z,
    which is -1 / (2s), the same in all rows of a large s. So a tiny X stays accurate.
    """
    for octave in range(SHAPES.octaves):
        if SHAPES.start * 2**octave > largest_s + SHAPES.start:
            break
        _fill(octave)
    return _TABLE.reshape(-1, 4)


@cache
def _fill(octave: int) -> None:
    """Fill in an octave of rows, by interpolating polynomials through a few exact quantiles.

    A cell's line passes through its two Gauss points, so that it keeps the cell's mean. Unlike a
    matrix product, `einsum` gives the same bits on any number of threads.
    """
    starts = ODDS.start * 2.0 ** np.arange(ODDS.octaves)[:, None]
    s = SHAPES.start * (2**octave * _NODES[:, None, None] - 1)
    exact = standardised(log_quantile(starts * _NODES, s), s) * np.maximum(s, LARGE_S)

    odds, weights = _gauss_points()
    values = np.einsum("pock,sok->psoc", weights, exact)
    slopes = (values[1] - values[0]) / (odds[1] - odds[0])
    lines = np.stack([values[0] - slopes * odds[0], slopes], axis=-1).reshape(_NODES.size, -1, 2)

    lines = np.einsum("rs,scl->rcl", _lagrange_weights(SHAPES.edges), lines)
    s = SHAPES.start * (2**octave * SHAPES.edges[:, None, None] - 1)
    in_s = np.diff(lines, axis=0) / np.diff(s, axis=0)
    _TABLE[octave] = np.concatenate([lines[:-1] - in_s * s[:-1], in_s], axis=-1)


@cache
def _gauss_points() -> tuple[Floats, Floats]:
    """Return the odds of each column's Gauss points, as [point, octave, cell], and their weights.

    The points are those of the measure d odds / (1 + odds)², to first order in the cell's width.
    """
    starts = ODDS.start * 2.0 ** np.arange(ODDS.octaves)[:, None]
    middles, half = starts * (ODDS.edges[1:] + ODDS.edges[:-1]) / 2, starts / 2 ** (ODDS.bits + 1)
    tilt = -2 * half / (1 + middles)
    odds = middles + half * (np.array([-1, 1])[:, None, None] / np.sqrt(3) + 2 * tilt / 15)
    return odds, _lagrange_weights(odds / starts)


def _tail(w: Floats, s: Floats, side: Floats) -> tuple[Floats, Floats]:
    """Return the log of the chance of a value beyond w, and the density at w over that chance.

    With g = sinh(sw) / s, r = cosh(sw) / s and Mills' ratio M, the chance is φ(g) (M(-g) + M(r))
    below w, and φ(g) (M(g) - M(r)) above it. The density is φ(g) exp(-sw).
    """
    g, density = np.sinh(s * w) / s, np.exp(-s * w)
    gap = density / s  # r - g
    ratio = _mills(side * g) - side * _mills(np.cosh(s * w) / s)
    (close,) = ((side > 0) & (gap < 1e-4)).nonzero()  # Here the difference would cancel.
    middle = g[close] + gap[close] / 2
    ratio[close] = gap[close] * (1 - middle * _mills(middle))
    return np.log(ratio / np.sqrt(2 * np.pi)) - g * g / 2, density / ratio


def _mills(x: Floats) -> Floats:
    return np.asarray(np.sqrt(np.pi / 2) * scipy.special.erfcx(x / np.sqrt(2)))


def _lagrange_weights(points: Floats) -> Floats:
    """Return, as [..., node], the weights that interpolate a polynomial through the `_NODES`."""
    others = np.array([np.delete(_NODES, k) for k in range(_NODES.size)])
    return np.prod((points[..., None, None] - others) / (_NODES[:, None] - others), axis=-1)
