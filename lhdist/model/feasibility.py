"""Which forward variance curves the model can carry, and the nearest such curve to any other."""

import numpy as np
from numpy.typing import ArrayLike

from lhdist.arrays import Floats
from lhdist.model.heston import LiftedHeston
from lhdist.model.integrals import phi
from lhdist.model.kernel import Kernel, Modes, decouple
from lhdist.model.variance import ForwardVariance, QuotedVariance

NEGLIGIBLE_GAP = 1e-5
"""A gap in forward volatility, between a curve and what the model can carry, that does no harm."""

_HUGE_REVERSION = 1e60
_LAST_KNOT = 200.0  # years, which is past any job's horizon
_LEAST_VOL = 0.01

# The weights in a repair, beside 1 for the vol of a quoted swap.
_OTHER_SWAPS_WEIGHT = 0.1
_FORWARD_VOLS_WEIGHT = 0.002


def carried_variance(model: LiftedHeston, horizon: float) -> tuple[Floats, Floats]:
    """Times up to the horizon, and the lowest curve at or above ξ that the model can carry.

    V stays non-negative only if ξ is the kernel Σ c_k e^(-d_k t) convolved with a non-negative
    measure. This finds the measure cell by cell, and takes zero where it would be negative.
    """
    curve, c, d = model.forward_variance, model.modes.weights, model.modes.rates
    edges = np.union1d(np.clip(curve.knots, 0, horizon), [0.0, horizon])
    cells = max(4, min(64, 4096 // edges.size))
    times = np.unique(np.linspace(edges[:-1], edges[1:], cells + 1))
    carried = curve(times)
    state = np.full(c.size, carried[0] / c.sum())
    for i, length in enumerate(np.diff(times), start=1):
        state *= np.exp(-d * length)
        reach = phi(d, length)
        state += reach * max((carried[i] - c @ state) / (c @ reach), 0.0)
        carried[i] = c @ state
    return times, carried


def headroom_matrix(modes: Modes, knots: Floats) -> Floats:
    """The lower triangular matrix that takes a curve's values at its knots to its headroom.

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
    """The R with R * kernel = 1: a point mass at 0, and the weights and rates of exponentials.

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
    """As [time, knot], the piecewise linear curves that are 1 at one knot and 0 at the others."""
    position = np.interp(times, knots, np.arange(knots.size))
    return np.maximum(1 - abs(position[:, None] - np.arange(knots.size)), 0.0)


def thinned(times: Floats, most: int) -> Floats:
    """At most `most` of the rising times: all the early ones, ever fewer later, and the last."""
    if times.size <= most:
        return times
    counts = np.arange(most)
    return times[counts + np.rint((times.size - most) * (counts / (most - 1)) ** 4).astype(int)]


def repair_curve(model: LiftedHeston, quoted_swaps: ArrayLike = ()) -> ForwardVariance:
    """The curve nearest to the model's own, in swap vols, of those that the model can carry.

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
    ) / np.maximum(np.sqrt(wanted), _LEAST_VOL)
    headroom, _ = nnls(rows * weights[:, None], wanted * weights, maxiter=30 * knots.size)
    return QuotedVariance.from_forward_variances(knots, np.maximum(levels @ headroom, 0.0))


def _repair_knots(quoted: Floats) -> Floats:
    """The quoted knots with more between them, and a tail in which a late fall can finish."""
    parts = max(1, min(8, 256 // quoted.size))
    inner = np.linspace(quoted[:-1], quoted[1:], parts, endpoint=False)
    tail = quoted[-1] + np.geomspace((quoted[-1] - quoted[-2]) / parts, _LAST_KNOT, 48)
    return np.unique([*inner.ravel(), quoted[-1], *tail])


def swap_vols(curve: ForwardVariance, maturities: ArrayLike) -> Floats:
    """The fair vols of variance swaps with these positive maturities."""
    return np.sqrt(curve.integral(maturities) / np.asarray(maturities))
