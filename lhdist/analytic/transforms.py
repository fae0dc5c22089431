"""The cumulant functions L(z) = log E[e^(zY)] of the log-spot, the variance and the VIX²."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from lhdist.analytic.riccati import Leg, Numbers, Resolution, log_transform
from lhdist.arrays import Floats
from lhdist.model.heston import LiftedHeston
from lhdist.model.integrals import phi

Cumulant = Callable[[Numbers, Resolution], Numbers]

REFINEMENTS = (1, 2, 4)
"""The numbers of parts into which each time step is cut, tried in turn until the error is small."""

AIM = 0.1
"""The error to aim for, as a share of the error that is tolerated."""

_NEGLIGIBLE_TAIL = 1e-11
_SMALL_TAIL = 1e-3  # a larger tail may be on a plateau, and fall further out
_BLOCKS = 4  # points are solved in blocks, since the far ones are stiff and seldom needed


@dataclass(frozen=True, eq=False)
class Transform:
    """A cumulant function on one time grid, with an estimate of its error."""

    cumulant: Cumulant
    parts: int = 1

    def __call__(self, z: Numbers) -> tuple[Numbers, Floats]:
        """Return L(z) with 9 nodes a step, and its distance from L(z) with 7. A failure is NaN."""
        fine, coarse = (
            self.cumulant(z.ravel(), Resolution(stages, self.parts)).reshape(z.shape)
            for stages in (9, 7)
        )
        return fine, abs(fine - coarse) + 1e-14 * (1 + abs(fine))


def spot_leg(model: LiftedHeston, start: float, end: float, power: Numbers) -> Leg:
    """Return the leg for E[(M_end / M_start)^z], where M is the spot over its forward.

    F(p) = (z² - z)/2 + ρνzp + ν²p²/2.
    """
    return Leg(start, end, power * (power - 1) / 2, model.rho * model.vol_of_vol * power)


def spot_cumulant(model: LiftedHeston, expiry: float, start: float = 0.0) -> Cumulant:
    """Return log E[M_start (M_expiry / M_start)^z]. At `start` 0 that is log M's cumulant."""

    def cumulant(z: Numbers, resolution: Resolution) -> Numbers:
        legs = [spot_leg(model, start, expiry, z)]
        if start > 0:
            legs.append(spot_leg(model, 0.0, start, np.ones_like(z)))
        return log_transform(model, legs, resolution)

    return cumulant


def average_cumulant(model: LiftedHeston, fixings: Sequence[float]) -> Cumulant:
    """Return the cumulant of the mean of log M at the fixings.

    Each period's return enters that mean with a weight equal to the share of fixings after it.
    """
    times = np.unique([0.0, *fixings])
    shares = np.mean(np.asarray(fixings)[:, None] > times[:-1], axis=0)
    periods = list(zip(times[:-1], times[1:], shares, strict=True))[::-1]

    def cumulant(z: Numbers, resolution: Resolution) -> Numbers:
        legs = [spot_leg(model, start, end, share * z) for start, end, share in periods]
        return log_transform(model, legs, resolution)

    return cumulant


def variance_cumulant(model: LiftedHeston, expiry: float) -> Cumulant:
    """Return the cumulant of X / E[X] - 1, for which F(p) = z / E[X] + ν²p²/2."""
    mean = model.forward_variance.integral(expiry)

    def cumulant(z: Numbers, resolution: Resolution) -> Numbers:
        return log_transform(model, [Leg(0.0, expiry, z / mean, 0 * z)], resolution) - z

    return cumulant


def vix_cumulant(model: LiftedHeston, expiry: float, window: float) -> Cumulant:
    """Return the cumulant of VIX² / E[VIX²] - 1.

    Here F(p) = ν²p²/2, and ψ_k starts at z φ(d_k, Θ) / (Θ E[VIX²]), where Θ is the window.
    """
    exposure = phi(model.modes.rates, window) / window

    def cumulant(z: Numbers, resolution: Resolution) -> Numbers:
        initial = np.outer(z / model.mean_vix_squared(expiry, window), exposure)
        return log_transform(model, [Leg(0.0, expiry, 0 * z, 0 * z)], resolution, initial)

    return cumulant


def truncate(transform: Transform, z: Numbers, log_weights: Floats) -> tuple[Numbers, Floats]:
    """Return L and its error at the points z, up to the point at which an integral should stop.

    The tail of the integral beyond a point is about weight·|e^L| there. The integral stops where
    that tail is negligible, or where going on would add more error than it removes.
    """
    values, errors = z[:0], np.empty(0)
    for block in np.array_split(z, _BLOCKS):
        more_values, more_errors = transform(block)
        values, errors = np.append(values, more_values), np.append(errors, more_errors)
        tails = np.exp(values.real + errors + log_weights[: values.size])
        costs = np.maximum(tails, _NEGLIGIBLE_TAIL) + np.cumsum(tails * errors)
        last = np.argmin(np.where(np.isnan(costs), np.inf, costs))
        if costs[last] < _SMALL_TAIL and last < values.size - 1:
            break
    return values[: last + 1], errors[: last + 1]
