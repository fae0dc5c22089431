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
"""The parts into which each time step is cut, in turn, until a result meets its aim."""

AIM = 0.1
"""The error to aim for, as a share of the error that is tolerated."""


@dataclass(frozen=True, eq=False)
class Transform:
    """A cumulant function on one time grid, which knows its own error."""

    cumulant: Cumulant
    parts: int = 1

    def __call__(self, z: Numbers) -> tuple[Numbers, Floats]:
        """L(z) by the finer of two rules, and the gap between them. NaN where either fails."""
        fine, coarse = (
            self.cumulant(z.ravel(), Resolution(stages, self.parts)).reshape(z.shape)
            for stages in (9, 7)
        )
        return fine, abs(fine - coarse) + 1e-14 * (1 + abs(fine))


def spot_leg(model: LiftedHeston, start: float, end: float, power: Numbers) -> Leg:
    """The leg of (M_end / M_start)^z, where M is the spot over its forward.

    F(p) = (z² - z)/2 + ρνzp + ν²p²/2.
    """
    return Leg(start, end, power * (power - 1) / 2, model.rho * model.vol_of_vol * power)


def spot_cumulant(model: LiftedHeston, expiry: float, start: float = 0.0) -> Cumulant:
    """log E[M_start (M_expiry / M_start)^z]. At `start` 0 that is the cumulant of log M."""

    def cumulant(z: Numbers, resolution: Resolution) -> Numbers:
        legs = [spot_leg(model, start, expiry, z)]
        if start > 0:
            legs.append(spot_leg(model, 0.0, start, np.ones_like(z)))
        return log_transform(model, legs, resolution)

    return cumulant


def average_cumulant(model: LiftedHeston, fixings: Sequence[float]) -> Cumulant:
    """For Y the mean of log M at the fixings. A return weighs as the share of fixings after it."""
    times = np.unique([0.0, *fixings])
    shares = np.mean(np.asarray(fixings)[:, None] > times[:-1], axis=0)
    periods = list(zip(times[:-1], times[1:], shares, strict=True))[::-1]

    def cumulant(z: Numbers, resolution: Resolution) -> Numbers:
        legs = [spot_leg(model, start, end, share * z) for start, end, share in periods]
        return log_transform(model, legs, resolution)

    return cumulant


def variance_cumulant(model: LiftedHeston, expiry: float) -> Cumulant:
    """For Y = X / E[X] - 1, with X the integrated variance: F(p) = z / E[X] + ν²p²/2."""
    mean = model.forward_variance.integral(expiry)

    def cumulant(z: Numbers, resolution: Resolution) -> Numbers:
        return log_transform(model, [Leg(0.0, expiry, z / mean, 0 * z)], resolution) - z

    return cumulant


def vix_cumulant(model: LiftedHeston, expiry: float, window: float) -> Cumulant:
    """For Y = VIX² / E[VIX²] - 1: F(p) = ν²p²/2, from ψ_k = z φ(d_k, Θ) / (Θ E[VIX²])."""
    exposure = phi(model.modes.rates, window) / window

    def cumulant(z: Numbers, resolution: Resolution) -> Numbers:
        initial = np.outer(z / model.mean_vix_squared(expiry, window), exposure)
        return log_transform(model, [Leg(0.0, expiry, 0 * z, 0 * z)], resolution, initial)

    return cumulant


_NEGLIGIBLE = 1e-11
_SMALL = 1e-3  # a rest above this may be on a plateau, and fall later
_BLOCKS = 4  # the far points are the stiffest to solve, and are seldom needed


def truncate(transform: Transform, z: Numbers, log_weights: Floats) -> tuple[Numbers, Floats]:
    """L and its error at the points z, up to the one at which the integral should stop.

    The rest of the integral beyond a point is about weight·|e^L| there. It stops where that is
    negligible, or else where going on would add more error than it removes.
    """
    values, errors = z[:0], np.empty(0)
    for block in np.array_split(z, _BLOCKS):
        more_values, more_errors = transform(block)
        values, errors = np.append(values, more_values), np.append(errors, more_errors)
        rests = np.exp(values.real + errors + log_weights[: values.size])
        costs = np.maximum(rests, _NEGLIGIBLE) + np.cumsum(rests * errors)
        last = np.argmin(np.where(np.isnan(costs), np.inf, costs))
        if costs[last] < _SMALL and last < values.size - 1:
            break
    return values[: last + 1], errors[: last + 1]
