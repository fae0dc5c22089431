"""Option prices by inverting the cumulant function L(z) = log E[e^(zY)] of a variable Y.

A price is an integral I along a line Re z = a, as `payoff_transforms` explains. Any line on which L
is finite gives the price, but only a line near the saddle point gives a small price to many digits.
Options whose saddle points are close share a line, even if their expiries differ.
"""

import numpy as np

from lhdist.analytic.base import ValueWithError
from lhdist.analytic.filon import LineIntegrals
from lhdist.analytic.payoff_transforms import PayoffTransform
from lhdist.analytic.transforms import AIM, REFINEMENTS, Cumulant, Transform, truncate
from lhdist.arrays import Floats, Ints

_WORTHLESS = 1e-30  # a time value bounded by less than this is 0, with the bound as its error
_MAX_LINE_ERROR = 1e-7  # the relative error of L(a) passes this only close to a moment explosion
_SPACING = 0.35  # in log s, for `mean_root`; the trapezoid rule errs by about e^(-π²/0.35) = 6e-13


def invert(
    cumulant: Cumulant, spreads: Floats, payoff: PayoffTransform, tolerance: float | Floats
) -> ValueWithError:
    """Return undiscounted prices, or NaN where no time grid brings the error within `tolerance`.

    `spreads` holds roughly the standard deviation of Y, for each row.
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
                Transform(cumulant, parts).select(rows), spreads[rows], payoff.select(rows)
            )
        better = found.errors < errors[rows]
        prices[rows[better]], errors[rows[better]] = found.values[better], found.errors[better]
        pending &= errors > AIM * tolerance
    return ValueWithError(*np.where(errors <= tolerance, [prices, errors], np.nan))


def _prices(transform: Transform, spreads: Floats, payoff: PayoffTransform) -> ValueWithError:
    """Price on one time grid. Clipping a price to its no-arbitrage bounds adds to its error."""
    candidates, peaks = _candidate_lines(transform, spreads, payoff)
    # The logarithm of Chernoff's bound on |I|, as [row, line].
    bounds = peaks - np.outer(payoff.thresholds(), candidates)
    bounds += np.log(abs(candidates * payoff.kernel(candidates)))
    bounds[np.isnan(bounds)] = np.inf
    chosen = np.arange(spreads.size), _share_lines(bounds)
    lines, peaks = candidates[chosen[1]], peaks[chosen]

    values, errors = np.zeros(lines.size), np.exp(bounds[chosen])
    if (rows := np.flatnonzero(np.isfinite(errors) & (errors >= _WORTHLESS))).size:
        terms = transform.select(rows), payoff.select(rows), lines[rows], peaks[rows]
        integrals = LineIntegrals(*terms).evaluate()
        values[rows], errors[rows] = integrals.values, integrals.errors
    found = payoff.to_prices(ValueWithError(values, errors), lines)
    bounded = payoff.bounded(found.values)
    return ValueWithError(bounded, found.errors + abs(bounded - found.values))


def _candidate_lines(
    transform: Transform, spreads: Floats, payoff: PayoffTransform
) -> tuple[Floats, Floats]:
    """Return values of a, and L(a) as [row, line]. It is ∞ from where it is first inaccurate."""
    nearest, furthest = (
        -6 - 2 * np.log2(spreads.max(initial=1)),
        10 - np.log2(spreads.min(initial=1)),
    )
    nearest = min(nearest, np.log2(transform.cumulant.reach) - 3)
    runs = payoff.lines(2 ** np.arange(np.floor(nearest), furthest, 0.5))
    lines = np.concatenate(runs)
    peaks, errors = transform(lines)
    accurate = errors < _MAX_LINE_ERROR * (1 + abs(peaks))
    by_run = np.hsplit(accurate, np.cumsum([run.size for run in runs])[:-1])
    usable = np.hstack([np.logical_and.accumulate(run, axis=1) for run in by_run])
    return lines, np.where(usable, peaks, np.inf)


def _share_lines(bounds: Floats) -> Ints:
    """Cover the rows with few lines, and return the index of each row's line.

    A line suits a row if its bound is close to that row's lowest. A smaller price may use a line
    that is further from its best, at the cost of some relative accuracy. A worthless row needs no
    integral, so it keeps its best line.
    """
    chosen, least = bounds.argmin(axis=1), bounds.min(axis=1, keepdims=True)
    suitable = (bounds < least + np.clip(-least / 2, 1, 3)) & (least >= np.log(_WORTHLESS))
    while suitable.any():
        line = np.lexsort((bounds.sum(axis=0, where=suitable), -suitable.sum(axis=0)))[0]
        rows = np.flatnonzero(suitable[:, line])
        chosen[rows], suitable[rows] = line, False
    return chosen


def mean_root(
    cumulant: Cumulant, means: Floats, spreads: Floats, tolerance: float
) -> ValueWithError:
    """Return E√(1 + Y) for each row, given the mean m of 1 + Y and its standard deviation.

    E√(1 + Y) = √m - ∫₀^∞ (e^(L(-s) - s) - e^(-ms)) s^(-3/2) ds / (2√π). A result is NaN if no
    time grid brings its error within `tolerance`. One with a spread of 0 is √m.
    """
    s = np.exp(np.arange(-18 - 2 * np.log(spreads.max(initial=1)), 40, _SPACING))
    roots, errors = np.sqrt(means), np.where(spreads > 0, np.inf, 0.0)
    for parts in REFINEMENTS:
        if not (rows := np.flatnonzero(errors > AIM * tolerance)).size:
            break
        transform = Transform(cumulant, parts).select(rows)
        with np.errstate(all="ignore"):
            log_weights = np.tile(-s - np.log(s) / 2, (rows.size, 1))
            logs, noise, last = truncate(transform, -s, log_weights)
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
