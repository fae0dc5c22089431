"""Implied vols of a whole surface of European options, in milliseconds."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from lhdist.analytic.black import implied_total_vol, normalised_price, normalised_vega
from lhdist.analytic.fixed_grid import (
    TOLERANCE,
    CheckedVols,
    Complexes,
    Curves,
    GridVols,
    Riccati,
    TimeGrid,
    check_by_refinement,
    integrals,
)
from lhdist.analytic.spline import DEGREE, interpolate
from lhdist.arrays import Floats, Ints
from lhdist.errors import InputError
from lhdist.model.heston import LiftedHeston

_BLOCK = 2**15  # about the most phases that are held in memory at once
_NEGLIGIBLE = 1e-6  # where the transform is smaller, it is left out of the derivatives
_TAIL_LENGTHS, _MOST_DENSER = 9, 32


def surface_vols(
    model: LiftedHeston,
    expiry: ArrayLike,
    moneyness: ArrayLike,
    tolerance: float = TOLERANCE,
    levels: int = 5,
) -> CheckedVols:
    """Return the model's implied vols, each checked on finer grids, or NaN where that fails.

    The expiries are positive years, and the moneyness is log(strike / forward). The two broadcast,
    and the result is flat. Up to `levels` grids are tried, until two in a row agree within
    `tolerance`, which is a vol. Each grid costs two to four times as much as the last.
    """
    if model.leverage:
        raise InputError(
            "a model with a leverage function has no exact vols, which `explain` and a vol shift "
            "in `scenarios` need. Leave out model.leverage, or leave the vols out of the scenarios."
        )
    expiries, ks = (np.ravel(each).astype(float) for each in np.broadcast_arrays(expiry, moneyness))

    def pricer_for(rows: Ints, level: int) -> SurfacePricer:
        total_vols = np.sqrt(np.maximum(model.swap_variance.integral(expiries[rows]), 1e-12))
        drop = model.jumps.leverage * model.jumps.size if model.jumps else 0.0
        return SurfacePricer(expiries[rows], ks[rows], total_vols, level, drop)

    return check_by_refinement(model, pricer_for, expiries.size, tolerance, levels)


class SurfacePricer:
    """Lewis's Fourier integral on fixed grids, with Black's model as a control variate.

    The log-transform L is solved at a few points z = ½ + iu, and a spline in asinh u interpolates
    it to the nodes of each expiry's midpoint rule. `total_vol` scales that rule: it is an estimate
    of σ√T at the money, the same for all the options of an expiry. Each `level` halves the time
    step, and doubles both the range and the density of the rule. The result is not checked here;
    `surface_vols` checks it.

    Jumps give even a short expiry a left tail that is as long as the `drop` Λm. The rule is then
    made dense enough for that tail not to wrap around.
    """

    def __init__(
        self, expiry: Floats, moneyness: Floats, total_vol: Floats, level: int, drop: float = 0.0
    ) -> None:
        expiries, first, index = np.unique(expiry, return_index=True, return_inverse=True)
        self._expiry, self._moneyness, self._total_vol = expiry, moneyness, total_vol
        self._rows = np.split(np.argsort(index), np.cumsum(np.bincount(index))[:-1])
        self._grid = TimeGrid(expiries, expiries[0] / 200 / 4**level, level)
        self._black = normalised_price(moneyness, total_vol)
        self._min_price = 1e-6 * total_vol / 30**level

        self._scales = total_vol[first]
        denser = (_TAIL_LENGTHS * drop / (1 + drop / 2) / (30 * self._scales)).clip(1, _MOST_DENSER)
        sides = np.ceil(16 * np.sqrt(denser)).astype(int)
        self._spacings = 2 * np.pi / (30 * 2**level * self._scales) * (16 / sides) ** 2
        self._counts = sides**2 * 4**level
        step = 0.35 / 1.5**level
        extent = math.asinh((self._spacings * (self._counts - 0.5)).max())
        nodes = step * (np.arange(math.ceil(extent / step) + DEGREE // 2 + 1) + 0.5)
        self._u = np.sinh(nodes)
        self._nodes = np.append(-nodes[::-1], nodes)

    def forcing(self, models: Sequence[LiftedHeston]) -> Complexes:
        equations = Riccati(models, self._u.size)
        equations.constant[:] = -(self._u**2 + 0.25) / 2
        leverage, z = [m.rho * m.brownian_vol_of_vol for m in models], 0.5 + 1j * self._u
        equations.linear[:] = np.outer(leverage, z)
        if jumps := equations.jumps:
            equations.constant -= jumps.spot_convexity[:, 0] * z
            equations.shift -= jumps.leverage[:, 0] * z
        return self._grid.solve(equations)

    def weights(self, curves: Curves, knots: Floats) -> Floats:
        return self._grid.weights(curves, knots)

    def floor_logs(self, curves: Curves, knots: Floats) -> Complexes:
        ends = self._grid.expiries
        return (
            -(self._u[:, None] ** 2 + 0.25 + 0j)
            / 2
            * integrals(curves, knots, 0 * ends, ends)[:, None]
        )

    def invert(self, logs: Complexes, slopes: Complexes) -> GridVols:
        prices = self._black.copy()
        price_slopes = np.zeros((prices.size, slopes.shape[2]))
        for i, rows in enumerate(self._rows):
            du = self._spacings[i]
            u, angles = du * (np.arange(self._counts[i]) + 0.5), du * self._moneyness[rows]
            poles = u**2 + 0.25
            transform = np.exp(self._interpolate(logs[i][:, None], u)[:, 0] * poles)
            excess = (transform - np.exp(-(self._scales[i] ** 2) * poles / 2)) / poles
            prices[rows] -= du / np.pi * _fourier_sum(angles, excess)
            if (moved := np.flatnonzero(slopes[i].any(axis=0))).size:
                count = np.flatnonzero(abs(transform) > _NEGLIGIBLE).max(initial=0) + 1
                terms = self._interpolate(slopes[i][:, moved], u[:count]) * transform[:count, None]
                price_slopes[rows[:, None], moved] = -du / np.pi * _fourier_sums(angles, terms)

        resolved = prices > self._min_price
        floored = np.maximum(prices, self._min_price)
        total_vol = implied_total_vol(self._moneyness, floored, self._total_vol)
        root = np.sqrt(self._expiry)
        per_price = resolved / (normalised_vega(self._moneyness, total_vol) * root)
        return GridVols(total_vol / root, price_slopes * per_price[:, None], resolved)

    def _interpolate(self, logs: Complexes, u: Floats) -> Complexes:
        """Interpolate L / (u² + ¼) to these u, for each column. L at -u is L's conjugate at u."""
        smooth = logs / (self._u**2 + 0.25)[:, None]
        mirrored = np.ascontiguousarray(np.concatenate([smooth[::-1].conj(), smooth]))
        return interpolate(self._nodes, mirrored.view(float), np.arcsinh(u)).view(complex)


def _fourier_sum(angles: Floats, terms: Complexes) -> Floats:
    """Return Re Σ_j exp(-i·angle·(j + ½)) terms[j] for each angle. `terms.size` is a square."""
    side = math.isqrt(terms.size)
    square = terms.conj().reshape(side, side)
    sums = [((coarse @ square) * fine).real.sum(axis=1) for coarse, fine in _phases(angles, side)]
    return np.concatenate(sums)


def _fourier_sums(angles: Floats, terms: Complexes) -> Floats:
    """Return `_fourier_sum` as [angle, column], for columns of `terms` of any length."""
    parts = np.stack([terms.real, terms.imag], axis=1).reshape(2 * len(terms), -1)
    sums = []
    for coarse, fine in _phases(angles, math.isqrt(len(terms) - 1) + 1):
        phases = (coarse[:, :, None] * fine[:, None, :]).reshape(len(fine), -1)
        sums.append(phases.view(float)[:, : len(parts)] @ parts)
    return np.concatenate(sums)


def _phases(angles: Floats, side: int) -> Iterator[tuple[Complexes, Complexes]]:
    """Yield exp(i·angle·(j + ½)) as two factors, for one block of angles at a time.

    For j = a·side + b, the phase is coarse[angle, a] · fine[angle, b]. This needs only one
    exponential for each angle.
    """
    size = max(_BLOCK // side**2, 32)
    for start in range(0, angles.size, size):
        half = np.exp(0.5j * angles[start : start + size])
        fine = half[:, None] * np.vander(half**2, side, increasing=True)
        yield np.vander(fine[:, -1] * half, side, increasing=True), fine
