"""Checking and repairing forward variance curves.

The model can carry a curve if it can have that E[V] while V stays non-negative. That rules out a
curve that falls faster than the kernel decays.
"""

import numpy as np
from numpy.typing import ArrayLike

from lhdist.arrays import Floats
from lhdist.model.heston import LiftedHeston
from lhdist.model.integrals import phi
from lhdist.model.kernel import Kernel, Modes, decouple
from lhdist.model.variance import ForwardVariance, QuotedVariance

NEGLIGIBLE_GAP = 1e-5
"""A curve within this forward volatility of one that the model can carry needs no repair."""

_HUGE_REVERSION = 1e60
_LAST_KNOT = 200.0  # years, which is past any job's horizon
_MIN_VOL = 0.01

# Weights in a repair's least squares, relative to 1 for the vol of a quoted swap.
_OTHER_SWAPS_WEIGHT = 0.1
_FORWARD_VOLS_WEIGHT = 0.002


def carried_variance(model: LiftedHeston, horizon: float) -> tuple[Floats, Floats]:
    """Return times up to the horizon, and the lowest curve ≥ ξ that the model can carry.

    V stays non-negative only if ξ is the kernel Σ c_k e^(-d_k t) convolved with a non-negative
    measure. This finds the measure cell by cell, and takes zero where it would be negative.
    """
    curve, c, d = model.forward_variance, model.modes.weights, model.modes.rates
    edges = np.union1d(np.clip(curve.knots, 0, horizon), [0.0, horizon])
    cells = max(4, min(64, 4096 // edges.size))
    times = np.unique(np.linspace(edges[:-1], edges[1:], cells + 1))
    carried = curve(times)
    state = np.full(c.size, carried[0] / c.sum())
    lengths = np.diff(times)[:, None]
    for i, (decay, gain) in enumerate(zip(np.exp(-d * lengths), phi(d, lengths), strict=True), 1):
        state *= decay
        state += gain * max((carried[i] - c @ state) / (c @ gain), 0.0)
        carried[i] = c @ state
    return times, carried


def headroom_matrix(modes: Modes, knots: Floats) -> Floats:
    """Return the lower triangular matrix that maps a curve's values at its knots to its headroom.

    The curve is linear between the rising knots and flat outside them. Its headroom at a knot is
    how far it lies above the least value that the model can carry there, given the earlier values.
    So the curves that the model can carry are those whose headroom is nowhere negative.

    The measure behind ξ is ξ(0) R + R * ξ', where R is the kernel's resolvent of the first kind.
    Each row is that measure just before a knot, scaled to have 1 on the diagonal.
    """
    point_mass, weights, rates = _resolvent(modes)
    matrix = np.eye(knots.size)
    state = np.zeros((rates.size, knots.size))
    state[:, 0] = np.exp(-rates * knots[0])
    lengths = np.diff(knots)[:, None, None]
    slopes = np.array([-1.0, 1.0]) / lengths
    decays, gains = np.exp(-rates[:, None] * lengths), phi(rates[:, None], lengths) * slopes
    for i, (decay, gain, slope) in enumerate(zip(decays, gains, slopes[:, 0], strict=True), 1):
        state *= decay
        state[:, i - 1 : i + 1] += gain
        matrix[i] = weights @ state
        matrix[i, i - 1 : i + 1] += point_mass * slope
    return matrix / matrix.diagonal()[:, None]


def _resolvent(modes: Modes) -> tuple[float, Floats, Floats]:
    """Return the R with R * kernel = 1, as a point mass at 0 and exponentials' weights and rates.

    One rate is 0, and the others are the zeros of the kernel's Laplace transform. As the mean
    reversion grows, all the modes' rates but the fastest tend to those zeros.
    """
    c, d = modes.weights, modes.rates
    limit = decouple(Kernel(c, d), _HUGE_REVERSION)
    rates = limit.rates[:-1]
    weights = _HUGE_REVERSION**2 * limit.weights[:-1] / rates
    constant = 1 / (c / d).sum() if d[0] > 0 else 0.0
    return 1 / c.sum(), np.append(constant, weights), np.append(0.0, rates)


def hat_functions(knots: Floats, times: Floats) -> Floats:
    """Evaluate, as [time, knot], the piecewise linear curves that are 1 at one knot, else 0."""
    position = np.interp(times, knots, np.arange(knots.size))
    return np.maximum(1 - abs(position[:, None] - np.arange(knots.size)), 0.0)


def thinned(times: Floats, most: int) -> Floats:
    """Select at most `most` of the rising times: all early ones, fewer later, and the last."""
    if times.size <= most:
        return times
    counts = np.arange(most)
    return times[counts + np.rint((times.size - most) * (counts / (most - 1)) ** 4).astype(int)]


def repair_curve(model: LiftedHeston, quoted_swaps: ArrayLike = ()) -> ForwardVariance:
    """Return the curve that the model can carry whose swap vols are nearest to its own curve's.

    A curve that needs no repair is returned itself. Any other becomes piecewise linear, on finer
    knots, and minimises the squared changes in the swap vols, to first order. If the curve comes
    from swaps, `quoted_swaps` are their maturities, which count far more than the others. A small
    weight on the forward vols keeps the curve's shape.
    """
    from scipy.linalg import solve_triangular  # slow imports, which most jobs don't need
    from scipy.optimize import nnls

    curve = model.forward_variance
    if curve.knots.size < 2:
        return curve
    times, carried = carried_variance(model, curve.knots[-1])
    if (np.sqrt(carried) - np.sqrt(curve(times))).max() <= NEGLIGIBLE_GAP:
        return curve

    knots = _repair_knots(thinned(curve.knots, 400))
    maturities = knots[1:]
    levels = solve_triangular(headroom_matrix(model.modes, knots), np.eye(knots.size), lower=True)
    areas = np.diff(knots)[:, None] * (levels[:-1] + levels[1:]) / 2
    rows = np.vstack([areas.cumsum(axis=0) / maturities[:, None], levels])
    wanted = np.append(curve.integral(maturities) / maturities, curve(knots))
    even_in_log_time = np.sqrt(np.diff(knots) / maturities)
    weights = np.append(
        np.where(np.isin(maturities, quoted_swaps), 1.0, _OTHER_SWAPS_WEIGHT * even_in_log_time),
        np.full(knots.size, _FORWARD_VOLS_WEIGHT),
    ) / np.maximum(np.sqrt(wanted), _MIN_VOL)
    headroom, _ = nnls(rows * weights[:, None], wanted * weights, maxiter=30 * knots.size)
    return QuotedVariance.from_forward_variances(knots, np.maximum(levels @ headroom, 0.0))


def _repair_knots(quoted: Floats) -> Floats:
    """Subdivide the quoted knots, and add a tail over which a late fall can be spread."""
    parts = max(1, min(8, 256 // quoted.size))
    inner = np.linspace(quoted[:-1], quoted[1:], parts, endpoint=False)
    tail = quoted[-1] + np.geomspace((quoted[-1] - quoted[-2]) / parts, _LAST_KNOT, 48)
    return np.unique([*inner.ravel(), quoted[-1], *tail])


def swap_vols(curve: ForwardVariance, maturities: ArrayLike) -> Floats:
    """Return the fair vols of variance swaps with these positive maturities."""
    return np.sqrt(curve.integral(maturities) / np.asarray(maturities))
