"""Inverse Gaussian steps at any shape."""

import numpy as np
from numpy.random import Generator

from lhdist.arrays import Floats

_SIGN_BIT = np.array(np.iinfo(np.int64).min)


def inverse_gaussian(
    alpha: Floats, half_beta: Floats, rng: Generator, x: Floats, z: Floats, scratch: Floats
) -> None:
    """Fill `x` with X ~ IG(mean α > 0, shape (α/β)²), and `z` with (X - α)/β. Spoils `half_beta`.

    This is the two-root method of Michael, Schucany and Haas (1976), solved for √X. With a normal
    g, a = gβ/2 and h = √(α + a²), one has √X = h + a and Z = g√X. A positive g gives the larger
    root, which must be the rarer: so g changes sign with probability a/h. Nothing is divided by β,
    which may be zero or huge.
    """
    g = rng.standard_normal(out=z)
    a = np.multiply(half_beta, g, half_beta)
    h = np.square(a, x)
    h += alpha
    np.sqrt(h, h)

    toss = rng.random(out=scratch)
    toss *= h
    toss -= a
    flip, a_bits, g_bits = toss.view(np.int64), a.view(np.int64), g.view(np.int64)
    flip &= _SIGN_BIT  # by bits, since a branch on a coin toss is slow
    a_bits ^= flip
    g_bits ^= flip

    size = np.abs(a, scratch)
    h += size
    root = np.divide(alpha, h, h)  # h - |a|, without the cancellation
    size += a
    root += size
    g *= root
    np.square(root, x)
