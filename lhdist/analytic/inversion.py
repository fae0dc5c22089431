"""Option prices from a cumulant function.

Any line on which the transform is finite gives the price, but only a line near the saddle point
gives a small price to many digits. Strikes whose saddle points are close share a line.
"""

from collections.abc import Iterator

import numpy as np

from lhdist.analytic.estimate import Estimate
from lhdist.analytic.filon import Line
from lhdist.analytic.payoffs import Payoff
from lhdist.analytic.transforms import AIM, REFINEMENTS, Cumulant, Transform
from lhdist.arrays import Bools, Floats, Ints

_WORTHLESS = 1e-30  # a time value with a bound below this is taken as 0, with that error
_LINE_ERROR = 1e-7  # in L(a), relative; it is larger only close to an explosion


def invert(
    cumulant: Cumulant,
    spread: float,
    payoff: Payoff,
    strikes: Floats,
    sides: Ints,
    tolerance: float,
) -> Estimate:
    """Undiscounted prices, or NaN where no time grid brings the error within `tolerance`.

    `spread` is roughly the standard deviation of Y.
    """
    prices = payoff.intrinsic(strikes, sides)
    waiting = (strikes > 0) & (spread > 0) & np.isfinite(payoff.mean)
    errors = np.where(waiting, np.inf, payoff.mean_error)
    for parts in REFINEMENTS:
        if not waiting.any():
            break
        rows = np.flatnonzero(waiting)
        with np.errstate(all="ignore"):
            found = _attempt(Transform(cumulant, parts), spread, payoff, strikes[rows], sides[rows])
        better = found.errors < errors[rows]
        prices[rows[better]], errors[rows[better]] = found.values[better], found.errors[better]
        waiting &= errors > AIM * tolerance
    return Estimate(*np.where(errors <= tolerance, [prices, errors], np.nan))


def _attempt(
    transform: Transform, spread: float, payoff: Payoff, strikes: Floats, sides: Ints
) -> Estimate:
    """The prices on one time grid. A price that had to be bounded is in error by as much."""
    prices, errors = np.full((2, strikes.size), np.nan)
    lines, peaks = _usable_lines(transform, spread, payoff)
    # Chernoff's bound on |I|, as a logarithm: [strike, line].
    bounds = peaks - np.outer(payoff.threshold(strikes), lines)
    bounds += np.log(abs(lines * payoff.kernel(lines, strikes[:, None])))
    for line, rows in _share_lines(bounds):
        ceilings = np.exp(bounds[rows, line])
        if ceilings.max() < _WORTHLESS:
            integrals = Estimate(np.zeros(ceilings.size), ceilings)
        else:
            integrals = Line(transform, payoff, strikes[rows], lines[line], peaks[line]).integrate()
        found = payoff.complete(integrals, lines[line], strikes[rows], sides[rows])
        prices[rows], errors[rows] = found.values, found.errors
    bounded = payoff.bounded(prices, strikes, sides)
    return Estimate(bounded, errors + abs(bounded - prices))


def _usable_lines(transform: Transform, spread: float, payoff: Payoff) -> tuple[Floats, Floats]:
    """A ladder of values of a, and L(a), out to where the moments explode or are lost."""
    nearest, furthest = -6 - 2 * np.log2(max(spread, 1)), 10 - np.log2(min(spread, 1))
    runs = payoff.lines(2 ** np.arange(np.floor(nearest), furthest, 0.5))
    lines = np.concatenate(runs)
    peaks, errors = transform(lines)
    accurate = errors < _LINE_ERROR * (1 + abs(peaks))
    by_run = np.split(accurate, np.cumsum([run.size for run in runs])[:-1])
    usable = np.concatenate([np.logical_and.accumulate(run) for run in by_run])
    return lines[usable], peaks.real[usable]


def _share_lines(bounds: Floats) -> Iterator[tuple[int, Bools]]:
    """Few lines, each with its strikes. The smaller a price, the more digits it may give up."""
    least = bounds.min(axis=1, keepdims=True, initial=np.inf)
    worthless = bounds < np.log(_WORTHLESS)
    near_best = bounds <= least + np.clip(-least / 2, 1, 8)
    for suits in (worthless, near_best & ~worthless.any(axis=1, keepdims=True)):
        while suits.any():
            line = np.lexsort((bounds.sum(axis=0, where=suits), -suits.sum(axis=0)))[0]
            yield line, suits[:, line]
            suits = suits & ~suits[:, [line]]
