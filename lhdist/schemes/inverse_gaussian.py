"""An inverse Gaussian (IG) sampler that stays accurate at any shape."""

from typing import Protocol

import numpy as np

from lhdist.arrays import Floats

_SIGN_BIT = np.array(np.iinfo(np.int64).min)


class Noise(Protocol):
    """The random numbers that a scheme may draw. NumPy's `Generator` provides both kinds."""

    def standard_normal(self, *, out: Floats) -> Floats: ...

    def random(self, *, out: Floats) -> Floats: ...


class InverseGaussian:
    """Samples X ~ IG(mean α, shape (α/β)²) into the array `x`, and Z = (X - α)/β into `z`.

    This is the two-root method of Michael, Schucany and Haas (1976), solved for √X. With a normal
    g, a = gβ/2 and h = √(α + a²), one has √X = h + a and Z = g√X. A positive g gives the larger
    root, which must be the rarer one, so it changes sign with probability a/h. Nothing is divided
    by β, which may be zero or huge.

    If `inverse_level` is set to an array, each draw puts its β/α there.
    """

    def __init__(self, x: Floats, z: Floats) -> None:
        self.half_beta, scratch = np.empty((2, x.size))
        self.inverse_level: Floats | None = None
        self._floats = z, self.half_beta, x, scratch
        self._bits = [row.view(np.int64) for row in (z, self.half_beta, scratch)]

    def sample(self, alpha: Floats, rng: Noise) -> None:
        """Sample with a positive α, and the β/2 that is in `half_beta`, which is overwritten."""
        (g, a, h, scratch), (g_bits, a_bits, toss_bits) = self._floats, self._bits
        if self.inverse_level is not None:
            self.inverse_level[:] = (2 * a / alpha).clip(max=1e30)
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
