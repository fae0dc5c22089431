"""Inverse Gaussian steps at any shape."""

import numpy as np
from numpy.random import Generator

from lhdist.arrays import Floats

_SIGN_BIT = np.array(np.iinfo(np.int64).min)


class InverseGaussian:
    """X ~ IG(mean α, shape (α/β)²) and Z = (X - α)/β, for a block of paths.

    This is the two-root method of Michael, Schucany and Haas (1976), solved for √X. With a normal
    g, a = gβ/2 and h = √(α + a²), one has √X = h + a and Z = g√X. A positive g gives the larger
    root, which must be the rarer: so g changes sign with probability a/h. Nothing is divided by β,
    which may be zero or huge.
    """

    def __init__(self, size: int) -> None:
        rows = np.empty((4, size))
        self._g, self._a, self._h, self._flip = rows
        self._signed, self._flip_bits = rows[:2].view(np.int64), self._flip.view(np.int64)

    def draw(
        self, alpha: Floats, half_beta: Floats | float, rng: Generator, x: Floats, z: Floats
    ) -> None:
        """Fill `x` and `z`. α must be positive."""
        g, a, h, flip = self._g, self._a, self._h, self._flip
        rng.standard_normal(out=g)
        np.multiply(g, half_beta, a)
        np.multiply(a, a, h)
        h += alpha
        np.sqrt(h, h)
        rng.random(out=flip)
        flip *= h
        flip -= a
        self._flip_bits &= _SIGN_BIT  # by bits, since a branch on a coin toss is slow
        self._signed ^= self._flip_bits
        size = np.abs(a, flip)
        h += size
        root = np.divide(alpha, h, h)  # h - |a|, without the cancellation
        size += a
        root += size
        np.multiply(g, root, z)
        np.multiply(root, root, x)
