"""The residuals of a fit and their Jacobian, on fixed grids.

A point holds the coordinates of the free parameters, and then the curve's headroom at each knot.
Any headroom that is not negative gives a curve that the model can carry. If the floor is fitted,
its values at its own knots come last.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from lhdist.analytic.fixed_grid import GridPricer, GridVols
from lhdist.arrays import Floats
from lhdist.calibration.kernels import Search
from lhdist.calibration.quotes import OptionQuotes
from lhdist.model.feasibility import hat_functions, headroom_matrix, thinned
from lhdist.model.heston import LiftedHeston

MAX_KNOTS = 64

SMOOTHING = 2e-5
"""The error in vol that costs as much as a change of 1 in log ξ from one knot to the next."""

FLOOR_SMOOTHING = 200
"""How many times as much it costs to change the floor by the typical variance. A floor with no
such penalty zigzags."""

_BUMP = 1e-6
_LEAST_VARIANCE = 1e-8
_ONE_KNOT = np.zeros(1)


@dataclass(frozen=True, eq=False)
class Target:
    """The vols that a pricer should give, and the weights of their squared errors."""

    pricer: GridPricer
    vols: Floats
    weights: Floats


def curve_knots(quotes: OptionQuotes) -> Floats:
    """Place a knot midway between expiries, since knots at the expiries would zigzag."""
    ends = thinned(quotes.expiries, MAX_KNOTS)
    return ends - np.diff(ends, prepend=0.0) / 2


class Objective:
    """The weighted errors of all targets, and then a small penalty on the curves' changes.

    The floor is fitted at the `floor_knots`, unless it is fixed. `variance` is the typical one.
    """

    def __init__(
        self,
        search: Search,
        knots: Floats,
        targets: list[Target],
        smoothing: float = SMOOTHING,
        floor_knots: Floats = _ONE_KNOT,
        variance: float = 1.0,
    ) -> None:
        self._search, self._knots, self._targets = search, knots, targets
        self._free, self._smoothing = len(search.free), smoothing
        hats = partial(hat_functions, knots)
        self._weights = [target.pricer.weights(hats, knots) for target in targets]
        self._curve = slice(self._free, self._free + knots.size)
        self._floor_count = floor_knots.size if search.fixed_floor is None else 0
        hats = partial(hat_functions, floor_knots)
        self._on_floor = [target.pricer.floor_logs(hats, floor_knots) for target in targets]
        changes = np.diff(np.eye(self._floor_count), axis=0)
        self._floor_penalty = FLOOR_SMOOTHING * smoothing / variance * changes

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        least = np.append(_LEAST_VARIANCE, np.zeros(self._knots.size - 1 + self._floor_count))
        most = np.full(least.size, np.inf)
        return np.append(self._search.lower, least), np.append(self._search.upper, most)

    def largest_steps(self, point: Floats) -> Floats:
        steps = self._search.largest_steps(point[: self._free])
        return np.append(steps, np.full(point.size - self._free, np.inf))

    def point(self, coordinates: Floats, levels: Floats, floor: Floats = _ONE_KNOT) -> Floats:
        """Return the point for these parameters and levels of ξ, raising any that are too low."""
        matrix = headroom_matrix(self._model(coordinates).modes, self._knots)
        carried = levels.copy()
        for i in range(1, carried.size):
            carried[i] = max(carried[i], -matrix[i, :i] @ carried[:i])
        parts = coordinates, matrix @ carried, floor[: self._floor_count]
        return np.clip(np.concatenate(parts), *self.bounds)

    def levels(self, point: Floats) -> Floats:
        """Return ξ at the knots."""
        return self._to_levels(self._model(point[: self._free])) @ point[self._curve]

    def floor(self, point: Floats) -> Floats:
        """Return the floor at its knots."""
        fixed = self._search.fixed_floor
        return point[self._curve.stop :] if fixed is None else np.array([float(fixed)])

    def vols(self, residuals: Floats) -> list[Floats]:
        """Return each target's vols on these grids, from the residuals at a point."""
        parts = np.split(residuals, np.cumsum([target.vols.size for target in self._targets]))
        pairs = zip(self._targets, parts[:-1], strict=True)
        return [target.vols + part / np.sqrt(target.weights) for target, part in pairs]

    def __call__(self, point: Floats) -> tuple[Floats, Floats]:
        prices, levels, level_slopes = self._price(point)
        residuals, jacobian = [], []
        for target, found in zip(self._targets, prices, strict=True):
            roots = np.sqrt(target.weights)
            residuals.append(roots * (found.vols - target.vols))
            jacobian.append(roots[:, None] * found.slopes)
        positive = levels + _LEAST_VARIANCE
        residuals.append(self._smoothing * np.diff(np.log(positive)))
        residuals.append(self._floor_penalty @ point[self._curve.stop :])
        on_curve = self._smoothing * np.diff(level_slopes / positive[:, None], axis=0)
        jacobian.append(block_diag(on_curve, self._floor_penalty))
        return np.concatenate(residuals), np.concatenate(jacobian)

    @np.errstate(all="ignore")
    def _price(self, point: Floats) -> tuple[list[GridVols], Floats, Floats]:
        """Return each target's vols, and ξ at the knots, with their derivatives in the point.

        The log-transform is linear in the curve, so only the parameters need bumps.
        """
        coordinates, headroom = point[: self._free], point[self._curve]
        bumps = np.vstack([np.zeros(self._free), _BUMP * np.eye(self._free)])
        models = [self._model(coordinates + bump) for bump in bumps]
        base = self._to_levels(models[0])
        to_levels = [base if _same_modes(m, models[0]) else self._to_levels(m) for m in models]
        levels = np.array(to_levels) @ headroom
        prices = []
        for target, weights, on_floor in zip(
            self._targets, self._weights, self._on_floor, strict=True
        ):
            forcing = target.pricer.forcing(models)
            logs = (weights @ levels.T).transpose(2, 0, 1) @ forcing
            by_parameter = (logs[1:] - logs[0]).transpose(1, 2, 0) / _BUMP
            by_headroom = (base.T @ (weights.mT @ forcing[0].view(float))).view(complex).mT
            slopes = np.dstack([by_parameter, by_headroom, on_floor[..., : self._floor_count]])
            prices.append(target.pricer.invert(logs[0] + on_floor @ self.floor(point), slopes))
        return prices, levels[0], np.hstack([(levels[1:] - levels[0]).T / _BUMP, base])

    def _model(self, coordinates: Floats) -> LiftedHeston:
        return self._search.family.model(self._search.values(coordinates))

    def _to_levels(self, model: LiftedHeston) -> Floats:
        matrix = headroom_matrix(model.modes, self._knots)
        return solve_triangular(matrix, np.eye(self._knots.size), lower=True)


def _same_modes(one: LiftedHeston, other: LiftedHeston) -> bool:
    a, b = one.modes, other.modes
    return np.array_equal(a.rates, b.rates) and np.array_equal(a.weights, b.weights)
