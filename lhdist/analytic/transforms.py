"""The cumulant functions L(z) = log E[e^(zY)] of the log-spot, the variance and the VIX²."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from lhdist.analytic.collocation import Numbers
from lhdist.analytic.riccati import Leg, Resolution, log_transform
from lhdist.arrays import Floats, Ints
from lhdist.model.heston import LiftedHeston
from lhdist.model.integrals import phi

REFINEMENTS = (1, 2, 4)
"""The numbers of parts into which each time step is cut, tried in turn until the error is small."""

AIM = 0.1
"""The error to aim for, as a share of the error that is tolerated."""

_NEGLIGIBLE_TAIL = 1e-11
_SMALL_TAIL = 1e-3  # a larger tail may be on a plateau, and fall further out
_BLOCKS = 4  # points are solved in blocks, since the far ones are stiff and seldom needed


@dataclass(frozen=True, eq=False)
class Cumulant:
    """A cumulant function for each row. The rows differ only in their `expiries`.

    `solve(z, expiries, resolution)` takes distinct, rising expiries, and returns L as
    [stages, expiry, z]. If L has jumps, it may end at a real z as small as about `reach`.
    """

    solve: Callable[[Numbers, Floats, Resolution], Numbers]
    expiries: Floats
    reach: float = np.inf


@dataclass(frozen=True, eq=False)
class Transform:
    """Cumulant functions on one time grid, with an estimate of their error."""

    cumulant: Cumulant
    parts: int = 1

    def __call__(self, z: Numbers) -> tuple[Numbers, Floats]:
        """Return L(z) with 9 nodes a step, and its distance from L(z) with 7. A failure is NaN.

        `z` is [row, point], or [point] for all the rows. Each distinct point is solved once.
        """
        expiries, rows = np.unique(self.cumulant.expiries[..., None], return_inverse=True)
        points, columns = np.unique(z, return_inverse=True)
        coarse, fine = self.cumulant.solve(points, expiries, Resolution((7, 9), self.parts))
        errors = abs(fine - coarse) + 1e-14 * (1 + abs(fine))
        return fine[rows, columns], errors[rows, columns]

    def select(self, rows: Ints) -> Self:
        expiries = self.cumulant.expiries[rows]
        return replace(self, cumulant=replace(self.cumulant, expiries=expiries))


def spot_leg(model: LiftedHeston, start: float, ends: ArrayLike, power: Numbers) -> Leg:
    """Return the leg for E[(M_end / M_start)^z], where M is the spot over its forward.

    F(p) = (z² - z)/2 + ρνzp + ν²p²/2, and with jumps + C(p - Λz) - zC(-Λ).
    """
    square, linear = power * (power - 1) / 2, model.rho * model.brownian_vol_of_vol * power
    constant, shift = square, 0 * power
    if jumps := model.jumps:
        constant, shift = square - jumps.spot_convexity * power, -jumps.leverage * power
    return Leg(start, np.atleast_1d(ends), constant, linear, shift, square)


def spot_cumulant(model: LiftedHeston, expiries: ArrayLike, start: float = 0.0) -> Cumulant:
    """Return log E[M_start (M_expiry / M_start)^z]. At `start` 0 that is log M's cumulant.

    With a later start, the expiries must all be the same.
    """

    def solve(z: Numbers, ends: Floats, resolution: Resolution) -> Numbers:
        legs = [spot_leg(model, start, ends, z)]
        if start > 0:
            legs.append(spot_leg(model, 0.0, start, np.ones_like(z)))
        return log_transform(model, legs, resolution)

    return Cumulant(solve, np.asarray(expiries))


def average_cumulant(model: LiftedHeston, expiries: Floats, fixings: Sequence[float]) -> Cumulant:
    """Return the cumulant of the mean of log M at the fixings. The expiries are all the same.

    Each period's return enters that mean with a weight equal to the share of fixings after it.
    """
    times = np.unique([0.0, *fixings])
    shares = np.mean(np.asarray(fixings)[:, None] > times[:-1], axis=0)
    periods = list(zip(times[:-1], times[1:], shares, strict=True))[::-1]

    def solve(z: Numbers, _: Floats, resolution: Resolution) -> Numbers:
        legs = [spot_leg(model, start, end, share * z) for start, end, share in periods]
        return log_transform(model, legs, resolution)

    return Cumulant(solve, expiries)


def variance_cumulant(model: LiftedHeston, expiries: Floats, unit: float) -> Cumulant:
    """Return the cumulant of X / unit - 1, for which F(p) = z / unit + ν²p²/2."""

    def solve(z: Numbers, ends: Floats, resolution: Resolution) -> Numbers:
        return log_transform(model, [Leg(0.0, ends, z / unit, 0 * z)], resolution) - z

    return Cumulant(solve, expiries)


def vix_cumulant(model: LiftedHeston, expiries: Floats, unit: float, window: float) -> Cumulant:
    """Return the cumulant of VIX² / unit - 1.

    Here F(p) = ν²p²/2 + C(p), and ψ_k starts at z g φ(d_k, Θ) / (Θ unit), where Θ is the window
    and g is the model's `vix_multiple`.
    """
    modes, reach = model.modes, np.inf
    exposure = model.vix_multiple * phi(modes.rates, window) / (window * unit)
    if model.jumps:
        response = modes.weights @ phi(modes.rates, expiries.max())
        reach = 1 / (modes.weights @ exposure * (model.jumps.size + model.vol_of_vol**2 * response))

    def solve(z: Numbers, ends: Floats, resolution: Resolution) -> Numbers:
        legs, means = [Leg(0.0, ends, 0 * z, 0 * z)], model.mean_vix_squared(ends, window)
        centred = log_transform(model, legs, resolution, np.outer(exposure, z))
        return centred + np.outer(means / unit - 1, z)

    return Cumulant(solve, expiries, reach)


def truncate(transform: Transform, z: Numbers, log_weights: Floats) -> tuple[Numbers, Floats, Ints]:
    """Find the point of `z` at which each row's integral should stop.

    The tail of the integral beyond a point is about weight·|e^L| there. The integral stops where
    that tail is negligible, or where going on would add more error than it removes. Returns L and
    its error as [row, point], and each row's last point. Beyond that, L is -∞ with no error.
    """
    values, errors = np.empty((2, len(log_weights), 0))
    for block in np.array_split(z, _BLOCKS, axis=-1):
        more_values, more_errors = transform(block)
        values, errors = np.hstack([values, more_values]), np.hstack([errors, more_errors])
        count = values.shape[1]
        tails = np.exp(values.real + errors + log_weights[:, :count])
        costs = np.maximum(tails, _NEGLIGIBLE_TAIL) + np.cumsum(tails * errors, axis=1)
        costs[np.isnan(costs)] = np.inf
        last = costs.argmin(axis=1)
        if costs.min(axis=1).max() < _SMALL_TAIL and last.max() < count - 1:
            break
    kept = np.arange(count) <= last[:, None]
    return np.where(kept, values, -np.inf), np.where(kept, errors, 0.0), last
