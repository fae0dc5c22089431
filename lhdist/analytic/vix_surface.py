"""VIX futures and the implied vols of VIX options, for all expiries at once.

With M(z) = E[exp(z VIX²)] and the VIX as a vol, the future and the call are

    ∫₀^∞ (1 - M(-s)) s^(-3/2) ds / (2√π)    and    Im ∫ (M(z) - 1) erfc(K√z) z^(-3/2) dz / (2√π).

The second integral runs from 0 along a ray that leans to the right of the imaginary axis, where
its integrand decays exponentially. Both use the trapezoid rule in log |z|.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfcx, ndtr

from lhdist.analytic.black import implied_total_vol, normalised_vega
from lhdist.analytic.fixed_grid import (
    CheckedVols,
    Complexes,
    Curves,
    GridVols,
    Riccati,
    TimeGrid,
    check_by_refinement,
    integrals,
)
from lhdist.analytic.spline import interpolate
from lhdist.arrays import Bools, Floats, Ints
from lhdist.model.heston import LiftedHeston
from lhdist.model.integrals import gauss_rule, phi

VIX_TOLERANCE = 1e-4
"""Two grids agree if an implied vol or a future differs by at most this: 0.01 points."""

_RAY = np.exp(3j * np.pi / 8)
_MAX_GROWTH = 3.0  # in the log of a call's integrand, which grows only if the put is worthless


def vix_vols(
    model: LiftedHeston, expiry: ArrayLike, strike: ArrayLike, window: float, levels: int = 3
) -> CheckedVols:
    """Return implied vols against the model's futures, or NaN where finer grids don't agree.

    Strikes are vols: 0.2 for 20 index points. A strike of 0 gives the future itself, as a vol.
    """
    expiries, strikes = (
        np.ravel(each).astype(float) for each in np.broadcast_arrays(expiry, strike)
    )
    variance = max(float(model.mean_vix_squared(expiries, window).mean()), 1e-12)

    def pricer_for(rows: Ints, level: int) -> VixPricer:
        return VixPricer(expiries[rows], strikes[rows], window, variance, level)

    return check_by_refinement(model, pricer_for, expiries.size, VIX_TOLERANCE, levels)


class VixPricer:
    """The two integrals on fixed grids, which are scaled by `variance`, an estimate of VIX².

    log M(z) / z is solved at a few points of each ray, and a spline in log |z| interpolates it to
    the nodes of the trapezoid rule. The result is not checked here; `vix_vols` checks it.

    A `cushion` is added to each option's `normalised_price` before it is inverted. The VIX has a
    lower bound, and this keeps a slope in the vol of a put that is struck near it.
    """

    def __init__(
        self,
        expiry: Floats,
        strike: Floats,
        window: float,
        variance: float,
        level: int,
        cushion: Floats | float = 0.0,
    ) -> None:
        self._cushion = cushion
        expiries, self._index = np.unique(expiry, return_inverse=True)
        self._expiry, self._strike, self._window = expiry, strike, window
        self._grid = TimeGrid(expiries, 1e-9 / 10**level, level)
        self._min_price = 1e-6 / 10**level

        solved = np.arange(-11.0 - level, 12.0 + 2 * level, 0.3 / 1.5**level)
        self._solved = np.outer([-1, _RAY], np.exp(solved) / variance).ravel()
        step = 0.1 / 1.5**level
        nodes = np.arange(-22.0 - 2 * level, 26.0 + 2 * level, step)
        widths = np.full(nodes.size, step)
        widths[[0, -1]] /= -np.expm1(-step / 2)  # beyond the ends, the terms fall geometrically
        self._spline = interpolate(solved, np.eye(solved.size), nodes.clip(solved[0], solved[-1]))
        self._s = np.exp(nodes) / variance
        self._z = _RAY * self._s
        self._future_weights = widths / np.sqrt(4 * np.pi * self._s)
        scaled_erfc = erfcx(np.outer(strike, np.sqrt(self._z)))
        self._call_weights = widths * scaled_erfc / np.sqrt(4 * np.pi * self._z)

    def forcing(self, models: Sequence[LiftedHeston]) -> Complexes:
        """Return F with gz appended as one more time. Its weight, the mean of ξ, adds E[VIX²]."""
        equations = Riccati(models, self._solved.size)
        exposure = phi(equations.rates, self._window) / self._window
        last = np.array([model.vix_multiple for model in models])[:, None, None] * self._solved
        equations.initial[:] = exposure[:, :, None] * last
        return np.concatenate([self._grid.solve(equations), last], axis=1)

    def weights(self, curves: Curves, knots: Floats) -> Floats:
        means = []
        for expiry in self._grid.expiries:
            cuts = np.append(knots, expiry + self._window * 0.5 ** np.arange(8))
            times, weights = gauss_rule(expiry, expiry + self._window, cuts)
            means.append([weights @ curves(times) / self._window])
        return np.concatenate([self._grid.weights(curves, knots), means], axis=1)

    def floor_logs(self, curves: Curves, knots: Floats) -> Complexes:
        starts = self._grid.expiries
        means = integrals(curves, knots, starts, starts + self._window) / self._window
        return np.asarray(self._solved[:, None] * means[:, None])

    def invert(self, logs: Complexes, slopes: Complexes) -> GridVols:
        smooth = np.ascontiguousarray(np.dstack([logs, slopes]) / self._solved[:, None])
        futures, calls = np.empty((2, self._expiry.size, smooth.shape[2]))
        bounded = np.empty(self._expiry.size, bool)
        for i, both_rays in enumerate(smooth):
            on_axis, on_ray = np.split(both_rays, 2)
            rows = self._index == i
            futures[rows] = self._future(self._spline @ on_axis.real)
            interpolated = (self._spline @ on_ray.view(float)).view(complex)
            calls[rows], bounded[rows] = self._calls(rows, interpolated)

        result = GridVols(futures[:, 0].copy(), futures[:, 1:].copy(), np.ones_like(bounded))
        options = self._strike > 0
        found = self._implied(options, futures[options], calls[options], bounded[options])
        result.vols[options], result.slopes[options], result.resolved[options] = found
        return result

    def _future(self, smooth: Floats) -> Floats:
        """Return the future and its derivatives, from columns of log M / z and its derivatives."""
        logs = -self._s * np.maximum(smooth[:, 0], 0.0)
        slopes = (self._future_weights * self._s * np.exp(logs) * (logs < 0)) @ smooth[:, 1:]
        return np.append(-self._future_weights @ np.expm1(logs), slopes)

    def _calls(self, rows: Bools, smooth: Complexes) -> tuple[Floats, Bools]:
        """Return a row like `_future`'s for each call, and whether its integrand is bounded."""
        damping: Complexes = np.multiply.outer(-(self._strike[rows] ** 2), self._z)
        exponents = self._z * smooth[:, 0] + damping
        bounded = ~(exponents.real > _MAX_GROWTH).any(axis=1)
        terms = self._call_weights[rows] * _exp(np.where(bounded[:, None], exponents, -np.inf))
        prices = (terms - self._call_weights[rows] * _exp(damping)).sum(axis=1)
        return np.column_stack([prices, (terms * self._z) @ smooth[:, 1:]]).imag, bounded

    def _implied(self, rows: Bools, futures: Floats, calls: Floats, bounded: Bools) -> GridVols:
        """Turn calls and futures, with their derivatives, into implied vols and theirs."""
        strike, future, root = self._strike[rows], futures[:, 0], np.sqrt(self._expiry[rows])
        moneyness, unit = np.log(strike / future), np.sqrt(strike * future)
        prices = np.where(bounded, calls[:, 0] - np.maximum(future - strike, 0.0), 0.0) / unit
        prices += self._cushion
        resolved = prices > self._min_price
        total_vol = implied_total_vol(moneyness, np.maximum(prices, self._min_price), root)
        delta = ndtr(total_vol / 2 - moneyness / total_vol)
        per_price = (resolved & bounded) / (unit * normalised_vega(moneyness, total_vol) * root)
        slopes = (calls[:, 1:] - delta[:, None] * futures[:, 1:]) * per_price[:, None]
        return GridVols(total_vol / root, slopes, resolved)


def _exp(exponents: Complexes) -> Complexes:
    """Return the exponential, or 0 where it is negligible, which avoids sines of huge angles."""
    return np.exp(exponents, out=np.zeros_like(exponents), where=~(exponents.real < -40))
