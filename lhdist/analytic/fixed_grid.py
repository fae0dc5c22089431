"""What calibration's fast pricers share: one time grid for all expiries, and a check on it.

A log-transform at expiry T is ∫₀ᵀ F(t) ξ(T - t) dt, where the forcing F solves the Riccati
equations and depends on neither the curve ξ nor the expiry. So one solution serves a whole
surface, and the log-transform is a matrix product that is linear in the curve.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from lhdist.arrays import Bools, Floats, Ints
from lhdist.model.heston import LiftedHeston
from lhdist.model.integrals import gauss_rule, phi, phi_integral
from lhdist.model.jumps import Jumps

Complexes = NDArray[np.complex128]

Curves = Callable[[Floats], Floats]
"""A function from times to the values of several forward variance curves, as [time, curve]."""

TOLERANCE = 2e-5
"""Two levels of refinement agree if their vols differ by at most this: 0.002 vol points."""

_COARSE_STEP = 0.27  # in log time, at level 0
_TANGENTS = 2
_HALVES = 0.5 ** np.arange(1, 17)


class GridVols(NamedTuple):
    """Vols from one level of refinement, and their derivatives as [option, direction].

    Where a price is too small for the grids, `resolved` is False. The vol is then that of the
    smallest price that they resolve, and its derivatives are 0.
    """

    vols: Floats
    slopes: Floats
    resolved: Bools


class GridPricer(Protocol):
    """A pricer whose options and grids are fixed, so that its vols are smooth in the model."""

    def forcing(self, models: Sequence[LiftedHeston]) -> Complexes:
        """Return F as [model, time, node] at the transform's nodes. It needs no model's curve."""

    def weights(self, curves: Curves, knots: Floats) -> Floats:
        """Return weights [expiry, time, curve] whose product with F is the log-transform."""

    def floor_logs(self, curves: Curves, knots: Floats) -> Complexes:
        """Return what each curve adds to the log-transform as a floor: [expiry, node, curve]."""

    def invert(self, logs: Complexes, slopes: Complexes) -> GridVols:
        """Return vols from log-transforms [expiry, node] and slopes [expiry, node, direction]."""


@dataclass(frozen=True, eq=False)
class CheckedVols:
    """Vols from the finer of two grids that agree, and in `errors` the gap between the two.

    Both are NaN for an option on which no two grids agreed.
    """

    vols: Floats
    errors: Floats


class Riccati:
    """ψ_k' = -d_k ψ_k + F(p), with p = Σ c_k ψ_k, for several models and transform nodes at once.

    F(p) = constant + linear·p + ν²p²/2, and C(p + shift) too if the models have `jumps`. The
    coefficients, and ψ at time 0, start as zeros of shape [model, node] and [model, mode, node],
    for the caller to fill.
    """

    def __init__(self, models: Sequence[LiftedHeston], nodes: int) -> None:
        modes = max(model.modes.rates.size for model in models)
        self.weights, self.rates = np.zeros((2, len(models), modes))
        for row, model in enumerate(models):
            size = model.modes.rates.size
            self.weights[row, :size] = model.modes.weights
            self.rates[row, :size] = model.modes.rates
        self.vol_of_vol = np.array([[model.brownian_vol_of_vol] for model in models])
        laws = [astuple(model.jumps) for model in models if model.jumps]
        self.jumps = Jumps(*np.transpose(laws)[..., None, None]) if laws else None
        self.constant, self.linear, self.shift = np.zeros((3, len(models), nodes), complex)
        self.initial = np.zeros((len(models), modes, nodes), complex)

    def solve(self, times: Floats) -> Complexes:
        """Return F as [model, time, node], by the exponential trapezoid rule.

        The rule is exact for an F that is linear over each step, and its implicit equation for
        the p at a step's end is a scalar quadratic. With jumps, that is solved a few times, with C
        replaced by its tangent at the last p.
        """
        lengths, rates = np.diff(times)[:, None, None, None], self.rates[:, :, None]
        weights, curvature = self.weights[:, None, :], self.vol_of_vol[:, None] ** 2 / 2
        constant, linear = self.constant[:, None], self.linear[:, None]
        end_gains = phi_integral(rates, lengths) / lengths
        start_gains = phi(rates, lengths) - end_gains
        steps = zip(
            np.exp(-rates * lengths), start_gains, end_gains, weights @ end_gains, strict=True
        )

        psi = self.initial.copy()
        p: Complexes = np.asarray(weights @ psi, complex)
        forcings = [constant + p * (linear + curvature * p)]
        jumps, shift = self.jumps, self.shift[:, None]
        if jumps:
            forcings[0] += jumps.cumulant(p + shift)
        parts = psi.view(float)  # real arithmetic on the real and imaginary parts is faster
        for decay, start_gain, end_gain, response in steps:
            parts *= decay
            parts += start_gain * forcings[-1].view(float)
            past = (weights @ parts).view(complex)
            b, c = 1 - response * linear, past + response * constant
            if jumps:
                for _ in range(_TANGENTS):
                    value, slope = jumps.tangent(p + shift)
                    intercept = c + response * (value - slope * p)
                    p = _stable_root(4 * response * curvature, b - response * slope, intercept)
            else:
                p = _stable_root(4 * response * curvature, b, c)
            forcings.append((p - past) / response)
            parts += end_gain * forcings[-1].view(float)
        return np.concatenate(forcings, axis=1)


def _stable_root(four_a: Floats, b: Complexes, c: Complexes) -> Complexes:
    """Return the root of a·p² - b·p + c that stays finite as a tends to 0."""
    return 2 * c / (b + np.sqrt(b * b - four_a * c))


def integrals(curves: Curves, knots: Floats, starts: Floats, ends: Floats) -> Floats:
    """Integrate curves that are polynomials between the knots, as [period, curve]."""
    rules = (gauss_rule(start, end, knots) for start, end in zip(starts, ends, strict=True))
    return np.array([weights @ curves(times) for times, weights in rules])


class TimeGrid:
    """Times to the last expiry, evenly spaced up to about `onset` and geometric after it."""

    def __init__(self, expiries: Floats, onset: float, level: int) -> None:
        span = math.log1p(expiries[-1] / onset)
        coarse_steps = math.ceil(span / _COARSE_STEP * 2**level)
        self.expiries = expiries
        self.times = onset * np.expm1(np.linspace(0.0, span, 2 * coarse_steps + 1))
        self.times[-1] = expiries[-1]

    def weights(self, curves: Curves, knots: Floats) -> Floats:
        """Return weights [expiry, time, curve] that integrate F, linear in steps, with ξ(T - t).

        The panels also shrink towards t = T, since a rough model's curve is steep at time 0.
        """
        rows = []
        for expiry in self.expiries:
            cuts = np.concatenate([self.times, expiry - knots, expiry * (1 - _HALVES)])
            lags, weights = gauss_rule(0.0, expiry, cuts)
            masses = weights[:, None] * curves(np.maximum(expiry - lags, 0.0))
            step = np.searchsorted(self.times[1:-1], lags)
            share = (lags - self.times[step]) / np.diff(self.times)[step]
            steps, starts = np.unique(step, return_index=True)
            at_ends = np.add.reduceat(share[:, None] * masses, starts)
            row = np.zeros((self.times.size, masses.shape[1]))
            row[steps] = np.add.reduceat(masses, starts) - at_ends
            row[steps + 1] += at_ends
            rows.append(row)
        return np.array(rows)

    def solve(self, equations: Riccati) -> Complexes:
        """Return F as [model, time, node], Richardson-extrapolated from a grid half as fine."""
        fine, coarse = equations.solve(self.times), equations.solve(self.times[::2])
        share = (np.diff(self.times)[::2] / np.diff(self.times[::2]))[:, None]
        interpolated = np.empty_like(fine)
        interpolated[:, ::2] = coarse
        interpolated[:, 1::2] = coarse[:, :-1] + share * np.diff(coarse, axis=1)
        return (4 * fine - interpolated) / 3


def check_by_refinement(
    model: LiftedHeston,
    pricer_for: Callable[[Ints, int], GridPricer],
    count: int,
    tolerance: float,
    levels: int,
) -> CheckedVols:
    """Price `count` options on ever finer grids, each until two levels in a row agree on it.

    `pricer_for(rows, level)` makes the pricer of the options on which no two levels agree yet.
    """
    curve, floor = model.forward_variance, model.floor
    vols, errors, previous = np.full((3, count), np.nan)
    rows = np.arange(count)
    for level in range(levels):
        if rows.size == 0:
            break
        pricer = pricer_for(rows, level)
        weights = pricer.weights(lambda times: curve(times)[:, None], curve.knots)
        with np.errstate(all="ignore"):
            logs = weights[:, :, 0] @ pricer.forcing([model])[0]
            if floor:
                logs += pricer.floor_logs(lambda times: floor(times)[:, None], floor.knots)[..., 0]
            found = pricer.invert(logs, np.empty((*logs.shape, 0), complex))
        current = np.where(found.resolved, found.vols, np.nan)
        gaps = abs(current - previous[rows])
        agreed = gaps <= tolerance
        vols[rows[agreed]], errors[rows[agreed]] = current[agreed], gaps[agreed]
        previous[rows] = current
        rows = rows[~agreed]
    return CheckedVols(vols, errors)
