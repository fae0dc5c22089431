"""Option prices by inverting the cumulant function L(z) = log E[e^(zY)] of a variable Y.

A price is an integral I along a line Re z = a, as `payoff_transforms` explains. Any line on which L
is finite gives the price, but only a line near the saddle point gives a small price to many digits.
Options whose saddle points are close share a line, even if their expiries differ.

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
from lhdist.analytic.collocation import Numbers
from lhdist.analytic.payoff_transforms import PayoffTransform
from lhdist.analytic.transforms import AIM, REFINEMENTS, Cumulant, Transform, truncate
from lhdist.arrays import Floats, Ints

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
    cumulant: Cumulant, spreads: Floats, payoff: PayoffTransform, tolerance: float | Floats
) -> ValueWithError:
    """Return undiscounted prices, or NaN where no time grid brings the error within `tolerance`.

    Each row of the payoff has an expiry in the cumulant, and in `spreads` a rough value of the
    standard deviation of Y.
    """
    prices = payoff.intrinsic()
    pending = (payoff.strikes > 0) & (spreads > 0) & np.isfinite(payoff.means)
    errors = np.where(pending, np.inf, payoff.mean_errors)
    for parts in REFINEMENTS:
        if not pending.any():
            break
        rows = np.flatnonzero(pending)
        with np.errstate(all="ignore"):
            found = _prices(
                *Transform(cumulant, parts).select(rows), spreads[rows], payoff.select(rows)
            )
        better = found.errors < errors[rows]
        prices[rows[better]], errors[rows[better]] = found.values[better], found.errors[better]
        pending &= errors > AIM * tolerance
    return ValueWithError(*np.where(errors <= tolerance, [prices, errors], np.nan))


def _prices(
    transform: Transform, index: Ints, spreads: Floats, payoff: PayoffTransform
) -> ValueWithError:
    """Price on one time grid. `index` gives each row's expiry among those of the transform.

    Clipping a price to its no-arbitrage bounds adds to its error.
    """
    prices, errors = np.full((2, index.size), np.nan)
    lines, peaks = _candidate_lines(transform, spreads, payoff)
    # The logarithm of Chernoff's bound on |I|, as [row, line].
    bounds = peaks[index] - np.outer(payoff.thresholds(), lines)
    bounds += np.log(abs(lines * payoff.kernel(lines)))
    bounds[np.isinf(peaks)[index]] = np.inf
    for line, rows in _share_lines(bounds):
        options, ceilings = payoff.select(rows), np.exp(bounds[rows, line])
        if ceilings.max() < _WORTHLESS:
            integrals = ValueWithError(np.zeros(rows.size), ceilings)
        else:
            on_line = peaks[np.unique(index[rows]), line]
            integrals = Line(
                *transform.select(index[rows]), options, lines[line], on_line
            ).integrate()
        found = options.to_prices(integrals, lines[line])
        prices[rows], errors[rows] = found.values, found.errors
    bounded = payoff.bounded(prices)
    return ValueWithError(bounded, errors + abs(bounded - prices))


def _candidate_lines(
    transform: Transform, spreads: Floats, payoff: PayoffTransform
) -> tuple[Floats, Floats]:
    """Return values of a, and L(a) as [expiry, line]. It is ∞ from where it is first inaccurate."""
    nearest, furthest = (
        -6 - 2 * np.log2(spreads.max(initial=1)),
        10 - np.log2(spreads.min(initial=1)),
    )
    runs = payoff.lines(2 ** np.arange(np.floor(nearest), furthest, 0.5))
    lines = np.concatenate(runs)
    peaks, errors = transform(lines)
    accurate = errors < _MAX_LINE_ERROR * (1 + abs(peaks))
    by_run = np.hsplit(accurate, np.cumsum([run.size for run in runs])[:-1])
    usable = np.hstack([np.logical_and.accumulate(run, axis=1) for run in by_run])
    return lines, np.where(usable, peaks, np.inf)


def _share_lines(bounds: Floats) -> Iterator[tuple[int, Ints]]:
    """Cover the rows with few lines, and yield the index of each line and of its rows.

    A line suits a row if its bound is close to that row's lowest. A smaller price may use a line
    that is further from its best, at the cost of some relative accuracy.
    """
    least = bounds.min(axis=1, keepdims=True)
    worthless = bounds < np.log(_WORTHLESS)
    near_best = bounds < least + np.clip(-least / 2, 1, 3)
    for suitable in (worthless, near_best & ~worthless.any(axis=1, keepdims=True)):
        while suitable.any():
            line = np.lexsort((bounds.sum(axis=0, where=suitable), -suitable.sum(axis=0)))[0]
            yield line, np.flatnonzero(suitable[:, line])
            suitable = suitable & ~suitable[:, [line]]


@dataclass(frozen=True, eq=False)
class Line:
    """The line of integration Re z = `a`, on which |e^L| is at most e^`peaks` at each expiry.

    `index` gives the expiry of each row of the payoff, among those of the transform.
    """

    transform: Transform
    index: Ints
    payoff: PayoffTransform
    a: float
    peaks: Floats

    def integrate(self) -> ValueWithError:
        """Return I for each row.

        Its error is the sum of the neglected tail, the last terms of each panel's series, and the
        effect of the error in L.
        """
        edges, limits, errors, mass = self._extent()
        values = np.zeros(self.index.size)
        halves = np.diff(edges) / 2
        centres, panels_left = edges[:-1] + halves, _MAX_PANELS
        while centres.size:
            parts, roughness, noise = self._panels(centres, halves, limits)
            rough = np.any(roughness > _ROUGHNESS * mass[:, None] + noise, axis=0)
            panels_left -= 2 * int(rough.sum())
            rough &= panels_left >= 0
            values += parts[:, ~rough].sum(axis=1)
            errors += (roughness + noise)[:, ~rough].sum(axis=1)
            centres = np.append(*(centres[rough] + np.outer([-0.5, 0.5], halves[rough])))
            halves = np.tile(halves[rough] / 2, 2)
        scale = np.exp(self.peaks[self.index] - self.a * self.payoff.thresholds()) / np.pi
        return ValueWithError(values, errors).scaled(scale)

    def _extent(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the panels' edges, each expiry's last edge, and each row's tail and whole mass."""
        clearance = min(abs(self.a - pole) for pole in self.payoff.poles)
        u = clearance / 4 * 2.0 ** np.arange(_MAX_DOUBLINGS)
        z, peaks = self.a + 1j * u, self.peaks[:, None]
        weights = u * abs(self.payoff.kernel(z))
        relative = (weights / weights[:, :1]).max(axis=0)
        logs, errors, last = truncate(self.transform, z, np.log(relative) - peaks)
        masses = weights[:, : logs.shape[1]] * np.exp(logs.real + errors - peaks)[self.index]
        tails = masses[np.arange(self.index.size), last[self.index]]
        return np.append(0.0, u[: last.max() + 1]), u[last], tails, masses.sum(axis=1)

    def _panels(
        self, centres: Floats, halves: Floats, limits: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Return, as [row, panel], the integral and its errors from the series and from L."""
        z = self.a + 1j * (centres[:, None] + halves[:, None] * _NODES)
        within = (centres < limits[:, None])[:, :, None]
        logs, errors = (np.where(within, each, 0.0) for each in self.transform(z))
        phase_slope = (logs[..., -1:] - logs[..., :1]).imag / (_NODES[-1] - _NODES[0])
        exponents = logs - self.peaks[:, None, None] - 1j * phase_slope * _NODES
        smooth = (halves[:, None] * np.exp(np.where(within, exponents, -np.inf)))[self.index]
        smooth *= self.payoff.kernel(z.ravel()).reshape(smooth.shape)
        series = np.tensordot(_TO_LEGENDRE, smooth, (0, 2))
        k = self.payoff.thresholds()[:, None]
        frequencies = phase_slope[self.index, :, 0] - k * halves
        integrals = (np.exp(-1j * k * centres) * _filon(series, frequencies)).real
        noise = (abs(smooth) * np.expm1(errors)[self.index]) @ _WEIGHTS
        return integrals, 2 * abs(series[-2:]).sum(axis=0), noise


def _filon(series: Numbers, frequencies: Floats) -> Numbers:
    """Return ∫₋₁¹ Σ series[n] P_n(x) e^(iωx) dx, which is 2 Σ series[n] iⁿ j_n(ω).

    The Bessel functions come from their recurrence, which is stable downwards.
    """
    omega = np.maximum(abs(frequencies), 1e-15)  # j_16 would underflow at a much smaller ω
    above, bessel = (spherical_jn(n, omega) for n in (len(series), len(series) - 1))
    total, turn = np.zeros_like(series[0]), np.where(frequencies < 0, -1j, 1j)
    for n in reversed(range(len(series))):
        total = total * turn + series[n] * bessel
        above, bessel = bessel, (2 * n + 1) / omega * bessel - above
    return 2 * total


def mean_root(
    cumulant: Cumulant, means: Floats, spreads: Floats, tolerance: float
) -> ValueWithError:
    """Return E√(1 + Y) at each expiry, given the mean m of 1 + Y and its standard deviation.

    E√(1 + Y) = √m - ∫₀^∞ (e^(L(-s) - s) - e^(-ms)) s^(-3/2) ds / (2√π). A result is NaN if no
    time grid brings its error within `tolerance`. One with a spread of 0 is √m.
    """
    s = np.exp(np.arange(-18 - 2 * np.log(spreads.max(initial=1)), 40, _SPACING))
    roots, errors = np.sqrt(means), np.where(spreads > 0, np.inf, 0.0)
    for parts in REFINEMENTS:
        if not (rows := np.flatnonzero(errors > AIM * tolerance)).size:
            break
        transform, index = Transform(cumulant, parts).select(rows)
        with np.errstate(all="ignore"):
            log_weights = np.tile(-s - np.log(s) / 2, (index.max() + 1, 1))
            logs, noise, last = (each[index] for each in truncate(transform, -s, log_weights))
            kept = s[: logs.shape[1]]
            masses = np.exp(logs - kept) / np.sqrt(4 * np.pi * kept)
            gaps = np.where(masses > 0, -np.expm1(np.outer(1 - means[rows], kept) - logs), 0.0)
            found = np.sqrt(means[rows]) - _SPACING * (masses * gaps).sum(axis=1)
            tails = 2 * masses[np.arange(rows.size), last]
            estimates = _SPACING * (masses * np.expm1(noise)).sum(axis=1) + tails + 1e-11
        better = estimates < errors[rows]
        roots[rows[better]], errors[rows[better]] = found[better], estimates[better]
    roots = np.clip(roots, 0, np.sqrt(means))
    return ValueWithError(*np.where(errors <= tolerance, [roots, errors], np.nan))
