"""Option prices by inverting the cumulant function L(z) = log E[e^(zY)] of a variable Y.

A price is an integral I along a line Re z = a, as `payoff_transforms` explains. Any line on which L
is finite gives the price, but only a line near the saddle point gives a small price to many digits.
Strikes whose saddle points are close share a line.

The integral uses Filon's method on panels that double in width. On each panel, the integrand
without its linear phase is a short Legendre series, and ∫₋₁¹ P_n(x) e^(iωx) dx = 2 iⁿ j_n(ω) is
exact. So neither a far strike nor a transform that decays slowly needs more nodes.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from scipy.special import spherical_jn

from lhdist.analytic.base import ValueWithError
from lhdist.analytic.payoff_transforms import PayoffTransform
from lhdist.analytic.transforms import AIM, REFINEMENTS, Cumulant, Transform, truncate
from lhdist.arrays import Bools, Floats, Ints

_WORTHLESS = 1e-30  # a time value bounded by less than this is 0, with the bound as its error
_MAX_LINE_ERROR = 1e-7  # the relative error of L(a) passes this only close to a moment explosion

_DEGREES = np.arange(16)
_NODES, _WEIGHTS = legendre.leggauss(_DEGREES.size)
_TO_LEGENDRE = legendre.legvander(_NODES, _DEGREES[-1]) * _WEIGHTS[:, None] * (_DEGREES + 0.5)
_MAX_DOUBLINGS = 52
_ROUGHNESS = 1e-9  # a panel is halved if its last terms pass this share of the integrand's mass
_MAX_PANELS = 200

_SPACING = 0.35  # in log s, for `mean_root`; the trapezoid rule errs by about e^(-π²/0.35) = 6e-13


def invert(
    cumulant: Cumulant,
    spread: float,
    payoff: PayoffTransform,
    strikes: Floats,
    sides: Ints,
    tolerance: float,
) -> ValueWithError:
    """Return undiscounted prices, or NaN where no time grid brings the error within `tolerance`.

    `spread` is roughly the standard deviation of Y.
    """
    prices = payoff.intrinsic(strikes, sides)
    pending = (strikes > 0) & (spread > 0) & np.isfinite(payoff.mean)
    errors = np.where(pending, np.inf, payoff.mean_error)
    for parts in REFINEMENTS:
        if not pending.any():
            break
        rows = np.flatnonzero(pending)
        with np.errstate(all="ignore"):
            found = _prices(Transform(cumulant, parts), spread, payoff, strikes[rows], sides[rows])
        better = found.errors < errors[rows]
        prices[rows[better]], errors[rows[better]] = found.values[better], found.errors[better]
        pending &= errors > AIM * tolerance
    return ValueWithError(*np.where(errors <= tolerance, [prices, errors], np.nan))


def _prices(
    transform: Transform, spread: float, payoff: PayoffTransform, strikes: Floats, sides: Ints
) -> ValueWithError:
    """Price on one time grid. Clipping a price to its no-arbitrage bounds adds to its error."""
    prices, errors = np.full((2, strikes.size), np.nan)
    lines, peaks = _usable_lines(transform, spread, payoff)
    # The logarithm of Chernoff's bound on |I|, as [strike, line].
    bounds = peaks - np.outer(payoff.threshold(strikes), lines)
    bounds += np.log(abs(lines * payoff.kernel(lines, strikes[:, None])))
    for line, rows in _share_lines(bounds):
        ceilings = np.exp(bounds[rows, line])
        if ceilings.max() < _WORTHLESS:
            integrals = ValueWithError(np.zeros(ceilings.size), ceilings)
        else:
            integrals = Line(transform, payoff, strikes[rows], lines[line], peaks[line]).integrate()
        found = payoff.to_prices(integrals, lines[line], strikes[rows], sides[rows])
        prices[rows], errors[rows] = found.values, found.errors
    bounded = payoff.bounded(prices, strikes, sides)
    return ValueWithError(bounded, errors + abs(bounded - prices))


def _usable_lines(
    transform: Transform, spread: float, payoff: PayoffTransform
) -> tuple[Floats, Floats]:
    """Return candidate values of a, and L(a), out to where L is infinite or inaccurate."""
    nearest, furthest = -6 - 2 * np.log2(max(spread, 1)), 10 - np.log2(min(spread, 1))
    runs = payoff.lines(2 ** np.arange(np.floor(nearest), furthest, 0.5))
    lines = np.concatenate(runs)
    peaks, errors = transform(lines)
    accurate = errors < _MAX_LINE_ERROR * (1 + abs(peaks))
    by_run = np.split(accurate, np.cumsum([run.size for run in runs])[:-1])
    usable = np.concatenate([np.logical_and.accumulate(run) for run in by_run])
    return lines[usable], peaks.real[usable]


def _share_lines(bounds: Floats) -> Iterator[tuple[int, Bools]]:
    """Cover the strikes with few lines, and yield each line's index and a mask of its strikes.

    A line suits a strike if its bound is close to that strike's lowest. A smaller price may use a
    line that is further from its best, at the cost of some relative accuracy.
    """
    least = bounds.min(axis=1, keepdims=True, initial=np.inf)
    worthless = bounds < np.log(_WORTHLESS)
    near_best = bounds <= least + np.clip(-least / 2, 1, 8)
    for suitable in (worthless, near_best & ~worthless.any(axis=1, keepdims=True)):
        while suitable.any():
            line = np.lexsort((bounds.sum(axis=0, where=suitable), -suitable.sum(axis=0)))[0]
            yield line, suitable[:, line]
            suitable = suitable & ~suitable[:, [line]]


@dataclass(frozen=True, eq=False)
class Line:
    """The line of integration Re z = `a`, on which |e^L| is at most e^`peak`."""

    transform: Transform
    payoff: PayoffTransform
    strikes: Floats
    a: float
    peak: float

    def integrate(self) -> ValueWithError:
        """Return I for each strike.

        Its error is the sum of the neglected tail, the last terms of each panel's series, and the
        effect of the error in L.
        """
        edges, errors, mass = self._extent()
        values = np.zeros(self.strikes.size)
        halves = np.diff(edges) / 2
        centres, panels_left = edges[:-1] + halves, _MAX_PANELS
        while centres.size:
            parts, roughness, noise = self._panels(centres, halves)
            rough = np.any(roughness > _ROUGHNESS * mass[:, None] + noise, axis=0)
            panels_left -= 2 * int(rough.sum())
            rough &= panels_left >= 0
            values += parts[:, ~rough].sum(axis=1)
            errors += (roughness + noise)[:, ~rough].sum(axis=1)
            centres = np.append(*(centres[rough] + np.outer([-0.5, 0.5], halves[rough])))
            halves = np.tile(halves[rough] / 2, 2)
        scale = np.exp(self.peak - self.a * self.payoff.threshold(self.strikes)) / np.pi
        return ValueWithError(values, errors).scaled(scale)

    def _extent(self) -> tuple[Floats, Floats, Floats]:
        """Return the panels' edges, and each integrand's mass beyond them and within them."""
        clearance = min(abs(self.a - pole) for pole in self.payoff.poles)
        u = clearance / 4 * 2.0 ** np.arange(_MAX_DOUBLINGS)
        z = self.a + 1j * u
        weights = u * abs(self.payoff.kernel(z, self.strikes[:, None]))
        relative = (weights / weights[:, :1]).max(axis=0)
        logs, errors = truncate(self.transform, z, np.log(relative) - self.peak)
        masses = weights[:, : logs.size] * np.exp(logs.real + errors - self.peak)
        return np.append(0.0, u[: logs.size]), masses[:, -1].copy(), masses.sum(axis=1)

    def _panels(self, centres: Floats, halves: Floats) -> tuple[Floats, Floats, Floats]:
        """Return, as [strike, panel], the integral and its errors from the series and from L."""
        z = self.a + 1j * (centres[:, None] + halves[:, None] * _NODES)
        logs, errors = self.transform(z)
        phase_slope = (logs[:, -1] - logs[:, 0]).imag / (_NODES[-1] - _NODES[0])
        smooth = halves[:, None] * np.exp(logs - self.peak - 1j * np.outer(phase_slope, _NODES))
        smooth = smooth * self.payoff.kernel(z, self.strikes[:, None, None])
        series = smooth @ _TO_LEGENDRE
        k = self.payoff.threshold(self.strikes)[:, None]
        moments = 2 * 1j**_DEGREES * spherical_jn(_DEGREES, (phase_slope - k * halves)[..., None])
        integrals = (np.exp(-1j * k * centres) * (series * moments).sum(axis=-1)).real
        roughness = 2 * abs(series[..., -2:]).sum(axis=-1)
        return integrals, roughness, (abs(smooth) * np.expm1(errors)) @ _WEIGHTS


def mean_root(cumulant: Cumulant, spread: float, tolerance: float) -> tuple[float, float]:
    """Return E√(1 + Y) and its error, for a Y of mean 0 and standard deviation `spread`.

    E√(1 + Y) = 1 - ∫₀^∞ (e^L(-s) - 1) e^(-s) s^(-3/2) ds / (2√π). Both results are NaN if no
    time grid brings the error within `tolerance`.
    """
    s = np.exp(np.arange(-18 - 2 * np.log(max(spread, 1)), 40, _SPACING))
    mean, error = np.nan, np.inf
    for parts in REFINEMENTS:
        with np.errstate(all="ignore"):
            logs, errors = truncate(Transform(cumulant, parts), -s, -s - np.log(s) / 2)
            kept = s[: logs.size]
            masses = np.exp(logs.real - kept) / np.sqrt(4 * np.pi * kept)
            convexity = _SPACING * masses @ -np.expm1(-logs.real)
            estimated_error = _SPACING * masses @ np.expm1(errors) + 2 * masses[-1] + 1e-11
        if estimated_error < error:
            mean, error = float(np.clip(1 - convexity, 0, 1)), float(estimated_error)
        if error <= AIM * tolerance:
            break
    return (mean, error) if error <= tolerance else (np.nan, np.nan)
