"""Integrals of decaying exponentials whose rates span many decades."""

import math
from functools import cache, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from lhdist.arrays import Floats

_gauss_legendre = cache(np.polynomial.legendre.leggauss)
_GRADING = 3.0  # the ratio of the widths of neighbouring panels
_MAX_LEVELS = 31  # the last panel is then 1e-15 of the interval


def phi(rate: ArrayLike, time: ArrayLike) -> Floats:
    """Return φ = ∫₀ᵗ e^(-rate·u) du, which is `time` at rate 0. The arguments broadcast."""
    exponent = np.maximum(np.multiply(rate, time), 1e-300)
    return np.asarray(-np.expm1(-exponent) / exponent * np.asarray(time))


def phi_integral(rate: ArrayLike, time: ArrayLike) -> Floats:
    """Return ∫₀ᵗ φ(rate, u) du, without cancellation at small rates. The arguments broadcast."""
    z = np.multiply(rate, time)
    small, large = np.minimum(z, 0.1), np.maximum(z, 0.1)
    series = np.polyval([1 / math.factorial(n) for n in range(11, 1, -1)], -small)
    return np.where(z < 0.1, series, (1 + np.expm1(-large) / large) / large) * np.square(time)


def gauss_rule(start: float, end: float, cuts: ArrayLike, order: int = 4) -> tuple[Floats, Floats]:
    """Return Gauss-Legendre nodes and weights on [start, end], in panels split at the cuts."""
    nodes, weights = _gauss_legendre(order)
    edges = np.unique(np.clip(np.append(cuts, [start, end]), start, end))
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()


def graded_rule(length: float, fastest: float, knots: ArrayLike = ()) -> tuple[Floats, Floats]:
    """Return Gauss-Legendre nodes and weights on [0, length], in panels split at the knots.

    The panels shrink towards both ends, so that e^(-du) and e^(-d(length-u)) integrate to about
    1e-14 for every rate d up to `fastest`. Calls share the arrays, so they are read-only.
    """
    inside = (knot for knot in np.ravel(knots).tolist() if 0 < knot < length)
    return _graded_rule(float(length), float(fastest), tuple(inside))


@lru_cache(maxsize=8)  # Every step of one length asks for the same rule, unless it has a knot.
def _graded_rule(length: float, fastest: float, knots: tuple[float, ...]) -> tuple[Floats, Floats]:
    levels = min(math.ceil(math.log(max(fastest * length, 1.0), _GRADING)), _MAX_LEVELS)
    near = length / 2 * _GRADING ** -np.arange(levels + 1.0)
    nodes, weights = gauss_rule(0.0, length, np.concatenate([near, length - near, knots]), 12)
    nodes = np.minimum(nodes, length)
    nodes.flags.writeable = weights.flags.writeable = False
    return nodes, weights
