"""Two inverse Gaussian (IG) samplers, which stay accurate at any shape."""

from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np

from lhdist.arrays import Floats, Ints
from lhdist.schemes.quantiles import (
    LARGE_S,
    ODDS,
    SHAPES,
    log_quantile,
    quantile_table,
    standardised,
)

_SIGN_BIT = np.array(np.iinfo(np.int64).min)
_FIRST_CELL = SHAPES.number(np.array(SHAPES.start)) * ODDS.cells + ODDS.number(np.array(ODDS.start))
_LEAST_ODDS = 2.0**-54  # for a uniform of 0, whose next value is twice this


class Noise(Protocol):
    """The random numbers that a scheme may draw. NumPy's `Generator` provides both kinds."""

    def standard_normal(self, *, out: Floats) -> Floats: ...

    def random(self, *, out: Floats) -> Floats: ...


class InverseGaussian(ABC):
    """Samples X ~ IG(mean α, shape (α/β)²) into the array `x`, and Z = (X - α)/β into `z`.

    Nothing is divided by β, which may be zero or huge. If `inverse_level` is set to an array, each
    draw puts its β/α there.
    """

    def __init__(self, x: Floats, z: Floats) -> None:
        self._x, self._z = x, z
        self.half_beta, self._scratch = np.empty((2, x.size))
        self.inverse_level: Floats | None = None

    def sample(self, alpha: Floats, rng: Noise) -> None:
        """Sample with a positive α, and the β/2 that is in `half_beta`, which is overwritten."""
        if self.inverse_level is not None:
            self.inverse_level[:] = (2 * self.half_beta / alpha).clip(max=1e30)
        self._draw(alpha, rng)

    @abstractmethod
    def _draw(self, alpha: Floats, rng: Noise) -> None: ...


class Inversion(InverseGaussian):
    """Takes the quantile of one uniform, so that a draw moves smoothly with α and β.

    That keeps differences on common random numbers small on every path.
    """

    def __init__(self, x: Floats, z: Floats) -> None:
        super().__init__(x, z)
        self._odds, self._root = np.empty((2, x.size))
        self._cells, self._coefficients = np.empty(x.size, np.int64), np.empty((x.size, 4))

    def _draw(self, alpha: Floats, rng: Noise) -> None:
        x, z, odds = self._x, self._z, rng.random(out=self._odds)
        odds /= np.subtract(1.0, odds, x)
        root = np.sqrt(alpha, self._root)
        s = np.divide(self.half_beta, root, self._scratch)
        largest_s, limit = float(s.max()), SHAPES.end - SHAPES.start

        self._look_up(odds, s, quantile_table(largest_s))
        z /= np.maximum(s, LARGE_S, out=x)
        z *= root
        np.multiply(self.half_beta, z, x)
        x += x
        x += alpha
        if largest_s >= limit or odds.min() < ODDS.start or odds.max() >= ODDS.end:
            outside = (s >= limit) | (odds < ODDS.start) | (odds >= ODDS.end)
            self._solve(np.flatnonzero(outside), alpha)

    def _look_up(self, odds: Floats, s: Floats, table: Floats) -> None:
        """Put z max(s, ¾) in `z`. What a path outside the table gets there means nothing."""
        x, z = self._x, self._z
        cells = SHAPES.number(np.add(s, SHAPES.start, x), self._cells)
        cells *= ODDS.cells
        cells += ODDS.number(odds, x.view(np.int64))
        cells -= _FIRST_CELL
        a, b, c, d = table.take(cells, 0, self._coefficients, "clip").T
        np.multiply(d, odds, z)
        z += c
        z *= s
        z += a
        z += np.multiply(b, odds, x)

    def _solve(self, paths: Ints, alpha: Floats) -> None:
        """Give these paths their exact quantiles."""
        s = self._scratch[paths]
        w = log_quantile(self._odds[paths].clip(_LEAST_ODDS), s)
        self._x[paths] = alpha[paths] * np.exp(2 * s * w)
        self._z[paths] = self._root[paths] * standardised(w, s)


class TwoRoots(InverseGaussian):
    """The method of Michael, Schucany and Haas (1976), solved for √X. Zero noise gives X = α.

    With a normal g, a = gβ/2 and h = √(α + a²), one has √X = h + a and Z = g√X. A positive g gives
    the larger root, which must be the rarer one, so it changes sign with probability a/h. A small
    change of α or β therefore makes a few paths jump.
    """

    def _draw(self, alpha: Floats, rng: Noise) -> None:
        g, a, h, scratch = self._z, self.half_beta, self._x, self._scratch
        g_bits, a_bits, toss_bits = (row.view(np.int64) for row in (g, a, scratch))
        a *= rng.standard_normal(out=g)
        np.square(a, h)
        h += alpha
        np.sqrt(h, h)

        toss = rng.random(out=scratch)
        toss *= h
        toss -= a
        toss_bits &= _SIGN_BIT  # a negative toss flips the signs; a branch would be slower
        a_bits ^= toss_bits
        g_bits ^= toss_bits

        size = np.abs(a, scratch)
        h += size
        root = np.divide(alpha, h, h)  # h - |a|, without the cancellation
        a += size
        root += a
        g *= root
        root *= root
