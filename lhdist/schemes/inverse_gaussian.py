"""Inverse Gaussian steps that stay accurate at any shape."""

import numpy as np
from numpy.random import Generator

from lhdist.arrays import Floats
from lhdist.schemes.base import Workspace


def draw_passage(alpha: Floats, half_beta: Floats | float, work: Workspace, rng: Generator) -> None:
    """Draw X ~ IG(mean α, shape (α/β)²) and Z = (X - α)/β into the workspace. α must be positive.

    This is the two-root method of Michael, Schucany and Haas (1976), solved for √X. With a normal
    g, a = |g|β/2 and h = √(α + a²), the roots are h + a and α/(h + a), and Z is ±|g|√X. Nothing
    is subtracted and nothing is divided by β, so β = 0 and β² ≫ α need no care.
    """
    a, h, side = work.scratch[:3]
    root, g = work.x, work.z
    rng.standard_normal(out=g)
    rng.random(out=side)
    np.abs(g, out=g)
    np.multiply(g, half_beta, out=a)
    np.square(a, out=h)
    h += alpha
    np.sqrt(h, out=h)
    side *= h
    side += side
    h += a
    side -= h  # positive for the larger root, which has probability (h - a) / 2h
    np.divide(alpha, h, out=root)
    np.copysign(h, side, out=side)
    np.maximum(root, side, out=root)
    side /= h  # ±1, more cheaply than a second copysign
    g *= side
    g *= root
    np.square(root, out=root)
