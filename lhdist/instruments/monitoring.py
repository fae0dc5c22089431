"""Whether the spot touches a barrier, on listed dates or at any time.

A continuous barrier is watched from the trade's `start`, or from today. Its past is judged on the
daily closes. Its future is observed on a few dates, and between two of them the log-spot is a
Brownian bridge whose clock is X.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from lhdist.arrays import Bools, Floats, Ints
from lhdist.instruments.base import SPOT_BUMP
from lhdist.instruments.history import closes_at
from lhdist.instruments.paths import Paths, PricingContext
from lhdist.instruments.terms import Instrument, is_future, is_past
from lhdist.model.grid import SAME_TIME
from lhdist.model.integrals import phi_integral
from lhdist.model.market import Market

UP, DOWN = 1, -1

_TINY_VARIANCE = 1e-30
_HEDGED_PERIODS = 12  # More would cost more than the variance that they save.
_DATES_AT_ONCE = 32  # Reading the spot copies it, and a barrier may have thousands of dates.


def watched_closes(terms: Instrument, trading_days: Sequence[float]) -> tuple[float, ...]:
    """Return the times whose closes the barrier is compared with."""
    if isinstance(terms.monitoring, tuple):
        return terms.monitoring
    start, end = terms.start or 0.0, terms.last_fixing
    return start, *(day for day in trading_days if start + SAME_TIME < day < end - SAME_TIME), end


def was_touched(terms: Instrument, direction: int, spot: float) -> bool:
    """Return whether a past close or today's spot has touched the barrier."""
    watched = watched_closes(terms, [*(time for time, _ in terms.closes), 0.0])
    if not watched or is_future(watched[0]):
        return False
    closes = closes_at(terms, [time for time in watched if not is_future(time)], spot)
    return bool(_is_beyond(closes, terms, direction).any())


def barrier_bump(terms: Instrument, context: PricingContext) -> float:
    """Return the largest bump of the spot that a barrier allows, as a share of the spot.

    A price is smooth over the distance to the barrier, and over the spot's deviation on the first
    date that is watched. So the bump never crosses a barrier that is watched today.
    """
    watched = terms.bridge_times or watched_closes(terms, ())
    first = min((time for time in watched if not is_past(time)), default=terms.expiry)
    distance = abs(np.log((terms.barrier or 0.0) / context.market.spot))
    return SPOT_BUMP * max(4 * distance, 2 * context.spot_deviation(first) * is_future(first))


def survival(paths: Paths, terms: Instrument, direction: int) -> Floats:
    """Return, for each path, the probability that the barrier is never touched."""
    if isinstance(terms.monitoring, tuple):
        return np.where(_touches(paths, terms.monitoring, terms, direction), 0.0, 1.0)
    if was_touched(terms, direction, paths.context.market.spot):
        return np.zeros(len(paths))
    if not is_future(terms.last_fixing):
        return np.ones(len(paths))
    return bridge_survival(paths, terms, direction)[-1]


def hedged_dates(count: int) -> Ints:
    """Return the positions, among so many dates, of the few on which a barrier's hedges change."""
    return np.unique(np.linspace(0, count - 1, _HEDGED_PERIODS + 1).round().astype(np.intp))


def survival_by(paths: Paths, terms: Instrument, direction: int) -> tuple[list[float], Bools]:
    """Return a few times from today to expiry, and who is untouched by each but the last.

    The barrier must be watched on listed dates.
    """
    watched = [t for t in watched_closes(terms, ()) if is_future(min(t, terms.expiry - t))]
    times = [0.0, *watched, terms.expiry]
    ends, untouched = hedged_dates(len(times)).tolist(), [np.ones(len(paths), bool)]
    for start, end in pairwise(ends[:-1]):
        untouched.append(untouched[-1] & ~_touches(paths, watched[start:end], terms, direction))
    return [times[end] for end in ends], np.array(untouched)


def bridge_times(terms: Instrument, market: Market) -> tuple[float, ...]:
    """Return the ends of the bridges. The drop on an ex-date gets a short period of its own."""
    times = terms.bridge_times
    jumps = market.jump_times(times[0], times[-1]) if times else ()
    return tuple(sorted({*times, *jumps})) if jumps else times


def bridge_survival(paths: Paths, terms: Instrument, direction: int) -> Floats:
    """Return the probability of no touch by each of the `bridge_times`, as [time, path].

    A bridge whose ends lie at the distances a and b from the barrier touches it with probability
    exp(-2ab/w), where w is its variance. Without correlation, w is the increment of X, and the
    result is exact.

    With correlation, a path that reaches the barrier has another variance on the way there. To
    first order, w is linear in the log-spot, and equals the increment of X midway between the two
    ends. Each distance is then measured in the average of the standard deviations at its end and
    at the barrier, which is Lamperti's transform for such a variance.
    """
    times = bridge_times(terms, paths.context.market)
    distance = direction * np.log((terms.barrier or 0.0) / paths.spot(times))
    np.maximum(distance, 0.0, out=distance)
    x = paths.integrated_variance(times)
    untouched = np.empty_like(distance)
    untouched[0] = distance[0] > 0
    for i, slope in enumerate(direction * _variance_slope(paths.context, np.diff(times))):
        ends = distance[i : i + 2]
        at_barrier = x[i + 1] - x[i] + slope / 2 * (ends[0] + ends[1])
        a, b = ends / (_root(at_barrier - slope * ends) + _root(at_barrier))
        untouched[i + 1] = untouched[i] * -np.expm1(-8 * a * b)  # Each sum is twice the average.
    return untouched


def _variance_slope(context: PricingContext, lengths: Floats) -> Floats:
    """Return the slope of a period's variance in the log-spot, for periods of these lengths.

    The slope of X's increment on Z's is the mean over the period of V's integrated response to a
    shock. A move counts, on average, for half of the period, so the slope in the level is twice
    that. In Heston's model it is about ρν times the length.
    """
    model = context.model
    response = phi_integral(model.modes.rates, lengths[:, None]) @ model.modes.weights / lengths
    return 2 * context.rho * model.vol_of_vol * response


def _root(variance: Floats) -> Floats:
    return np.sqrt(np.maximum(variance, _TINY_VARIANCE))


def _touches(paths: Paths, dates: Sequence[float], terms: Instrument, direction: int) -> Bools:
    touched = np.zeros(len(paths), bool)
    for start in range(0, len(dates), _DATES_AT_ONCE):
        spots = paths.spot(dates[start : start + _DATES_AT_ONCE])
        touched |= _is_beyond(spots, terms, direction).any(axis=0)
    return touched


def _is_beyond(spots: Floats, terms: Instrument, direction: int) -> Bools:
    return (np.greater_equal if direction == UP else np.less_equal)(spots, terms.barrier or 0.0)
