"""Integrals of decaying exponentials whose rates span many decades."""

import math

import numpy as np
from numpy.typing import ArrayLike

from lhdist.arrays import Floats

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_GRADING = 3.0
_MAX_LEVELS = 31  # the last panel is then 1e-15 of the interval


def phi(rate: ArrayLike, time: ArrayLike) -> Floats:
    """∫₀ᵗ e^(-rate·u) du, which is `time` at rate 0. The arguments broadcast."""
    exponent = np.maximum(np.multiply(rate, time), 1e-300)
    return np.asarray(-np.expm1(-exponent) / exponent * np.asarray(time))


def phi_integral(rate: ArrayLike, time: ArrayLike) -> Floats:
    """∫₀ᵗ φ(rate, u) du, without cancellation at small rates. The arguments broadcast."""
    z = np.multiply(rate, time)
    small, large = np.minimum(z, 0.1), np.maximum(z, 0.1)
    series = np.polyval([1 / math.factorial(n) for n in range(11, 1, -1)], -small)
    return np.asarray(np.where(z < 0.1, series, (1 + np.expm1(-large) / large) / large)) * (
        np.square(time)
    )


def graded_rule(length: float, fastest: float, knots: ArrayLike = ()) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights on [0, length], split at the knots.

    The panels shrink towards both ends, so that e^(-du) and e^(-d(length-u)) integrate to about
    1e-14 for every rate d up to `fastest`.
    """
    levels = min(math.ceil(math.log(max(fastest * length, 1.0), _GRADING)), _MAX_LEVELS)
    near = length / 2 * _GRADING ** -np.arange(levels + 1.0)
    cuts = np.concatenate([[0.0, length], near, length - near, np.clip(knots, 0.0, length)])
    edges = np.unique(cuts)
    half = np.diff(edges)[:, None] / 2
    nodes = np.minimum(edges[:-1, None] + half * (1 + _NODES), length)
    return nodes.ravel(), (half * _WEIGHTS).ravel()
