"""Whether the spot touches a barrier, on listed dates or at any time.

A continuous barrier is watched from the trade's `start`, or from today. Its past is judged on the
daily closes, and its future on the simulation's own steps, with a bridge over each of them.
"""

from collections.abc import Sequence

import numpy as np

from lhdist.arrays import Bools, Floats
from lhdist.instruments.history import closes_at
from lhdist.instruments.paths import Paths, shared
from lhdist.instruments.terms import Instrument, is_future
from lhdist.model.grid import SAME_TIME, locate
from lhdist.model.market import Market

_DATES_AT_ONCE = 32  # Reading the spot copies it, and a barrier may have thousands of dates.


def survival(paths: Paths, terms: Instrument) -> Floats:
    """Return, for each path, the probability that the barrier is never touched."""
    if isinstance(terms.monitoring, tuple):
        return np.where(shared(touches, paths, terms, terms.monitoring), 0.0, 1.0)
    if was_touched(terms, paths.context.market.close):
        return np.zeros(len(paths))
    if not is_future(terms.last_fixing):
        return np.ones(len(paths))
    return shared(bridge_survival, paths, terms)[-1]


def watched_closes(terms: Instrument, trading_days: Sequence[float]) -> tuple[float, ...]:
    """Return the times whose closes the barrier is compared with."""
    if isinstance(terms.monitoring, tuple):
        return terms.monitoring
    start, end = terms.start or 0.0, terms.last_fixing
    return start, *(day for day in trading_days if start + SAME_TIME < day < end - SAME_TIME), end


def was_touched(terms: Instrument, close: float) -> bool:
    """Return whether a past close or today's has touched the barrier."""
    watched = watched_closes(terms, [*(time for time, _ in terms.closes), 0.0])
    if not watched or is_future(watched[0]):
        return False
    closes = closes_at(terms, [time for time in watched if not is_future(time)], close)
    return bool(_is_beyond(closes, terms).any())


def touches(paths: Paths, terms: Instrument, dates: Sequence[float]) -> Bools:
    """Return, for each path, whether the spot is at or beyond the barrier on any of the dates."""
    touched = np.zeros(len(paths), bool)
    for start in range(0, len(dates), _DATES_AT_ONCE):
        touched |= _is_beyond(paths.spot(dates[start : start + _DATES_AT_ONCE]), terms).any(axis=0)
    return touched


def bridge_times(terms: Instrument, market: Market) -> tuple[float, ...]:
    """Return a continuous barrier's observed times. An ex-date's drop gets a period of its own."""
    times = terms.bridge_times
    jumps = market.jump_times(times[0], times[-1]) if times else ()
    return tuple(sorted({*times, *jumps})) if jumps else times


def bridge_survival(paths: Paths, terms: Instrument) -> Floats:
    """Return the probability of no touch by each of the `bridge_times`, as [time, path]."""
    context, steps = paths.context, paths.steps
    assert steps is not None, "the payoff's `needs` must include STEPS"
    marks = locate(steps.times, bridge_times(terms, context.market))
    forwards = context.market.forward(steps.times.clip(2 * SAME_TIME))  # from after the close
    log_barrier = np.log((terms.barrier or 0.0) / forwards)
    return context.spot_law.survival(steps, log_barrier, 1 if _is_above(terms) else -1, marks)


def _is_above(terms: Instrument) -> bool:
    """Return whether the barrier lies above the spot. One without a direction lies below."""
    return terms.direction == "up"


def _is_beyond(spots: Floats, terms: Instrument) -> Bools:
    return (np.greater_equal if _is_above(terms) else np.less_equal)(spots, terms.barrier or 0.0)
