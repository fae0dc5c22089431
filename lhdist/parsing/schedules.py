"""Parsing schedules of times, such as fixings, from a count, a spacing or a list."""

import math
from collections.abc import Collection
from datetime import date
from functools import lru_cache
from itertools import pairwise
from typing import Any

from lhdist.errors import InputError
from lhdist.limits import MAX_STEPS
from lhdist.model.grid import SAME_TIME
from lhdist.parsing.context import display
from lhdist.parsing.dates import (
    add_months,
    date_in,
    is_whole_months,
    length_in,
    multiples,
    parse_positive_time,
)
from lhdist.parsing.values import Range, is_list, parse_each, squashed

_COUNT = Range(1, MAX_STEPS)


class Spaced(tuple[float, ...]):
    """The times of a spacing. They keep the spacing, so that an older store can be recognised.

    `too_wide` says that a single period is longer than the whole schedule.
    """

    spacing: float
    too_wide: bool

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (tuple(self),)  # Workers then need not import this module.


def parse_schedule(
    value: Any,
    expiry: float,
    valuation_date: date | None,
    dated: bool = False,
    words: Collection[str] = (),
    ends_by_expiry: bool = True,
) -> tuple[float, ...] | str:
    """Return rising times from a count, a spacing or a list, or else one of the `words`.

    A count or a spacing runs up to the expiry. A list may go beyond it only if `ends_by_expiry` is
    false. `dated` says that the expiry was given as a date, so that months follow the calendar.
    """
    for word in words:
        if isinstance(value, str) and squashed(value) == squashed(word):
            return word
    if is_list(value) or date_in(value):
        listed = parse_each(value, lambda time: parse_positive_time(time, valuation_date))
        return _listed(listed, expiry if ends_by_expiry else math.inf)
    if isinstance(value, str) and length_in(value) is not None:
        start = valuation_date if dated and is_whole_months(value) else None
        times = spaced(parse_positive_time(value), expiry, start)
        if times.too_wide:
            raise InputError(
                f"the spacing of {times.spacing:.6g} years is longer than the expiry, "
                f"{expiry:.6g}; shorten it"
            )
        return times
    try:
        count = _COUNT.whole(value)
    except InputError:
        choices = "".join(f'"{word}", ' for word in words)
        raise InputError(
            f"{display(value)} is not a schedule; give {choices}a whole count from 1 to "
            f'{MAX_STEPS:,}, a spacing such as "1M" or "1/12", or a list of times such as [0.5]'
        ) from None
    return _even(count, expiry)


@lru_cache(maxsize=64)
def spaced(spacing: float, end: float, start: date | None) -> Spaced:
    """Return a time after each spacing, and then `end`.

    With a `start` date, the spacing is whole months and follows the calendar. A last period that
    is under a tenth of the spacing is joined to the one before it.
    """
    steps = even_steps = multiples(spacing, end)
    if start and (months := round(12 * spacing)):
        counts = range(months, months * (len(even_steps) + 2), months)
        steps = tuple((add_months(start, count) - start).days / 365 for count in counts)
    latest = end - max(spacing / 10 - SAME_TIME, SAME_TIME)
    times = Spaced((*(time for time in steps if time < latest), end))
    times.spacing = spacing
    times.too_wide = not even_steps and not any(time <= end + SAME_TIME for time in steps)
    return times


def plain_multiples(spacing: float, end: float) -> tuple[float, ...]:
    """Return every multiple of the spacing before `end`, and then `end` itself."""
    return (*(time for time in multiples(spacing, end) if time < end - SAME_TIME), end)


@lru_cache(maxsize=64)
def _even(count: int, expiry: float) -> tuple[float, ...]:
    if expiry / count <= SAME_TIME:
        raise InputError(f"{count:,} times are too close together to tell apart; give fewer")
    return (*(expiry * i / count for i in range(1, count)), expiry)


def _listed(times: tuple[float, ...], expiry: float) -> tuple[float, ...]:
    for earlier, later in pairwise(times):
        if later <= earlier + SAME_TIME:
            raise InputError(
                f"{display(later)} follows {display(earlier)}; list each time once, in rising order"
            )
    if times[-1] > expiry + SAME_TIME:
        raise InputError(
            f"{display(times[-1])} is after the expiry, {display(expiry)}; end the list by then"
        )
    return (*times[:-1], min(times[-1], expiry))
