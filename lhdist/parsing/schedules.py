"""Parsing schedules of times, such as fixings, from a count, a spacing or a list."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from itertools import pairwise
from typing import Any

from lhdist.errors import InputError
from lhdist.limits import MAX_STEPS
from lhdist.model.grid import SAME_TIME
from lhdist.parsing.calendars import Timeline, is_whole_days
from lhdist.parsing.context import display
from lhdist.parsing.dates import (
    add_months,
    date_in,
    is_tenor,
    is_whole_months,
    length_in,
    multiples,
    parse_positive_time,
)
from lhdist.parsing.values import Range, is_list, parse_each, squashed

_COUNT = Range(1, MAX_STEPS)
_DAILY = ("daily", "1b", "1bd")
_LONGEST_ROLL = 7 / 365


class Spaced(tuple[float, ...]):
    """The times of a spacing. They keep the spacing, so that an older store can be recognised.

    `too_wide` says that a single period is longer than the whole schedule.
    """

    spacing: float
    too_wide: bool

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (tuple(self),)  # Workers then need not import this module.


@dataclass(frozen=True)
class Span:
    """The life of a contract, over which its schedules are generated.

    `dated` says that the end was given as a date, so that months follow the calendar.
    """

    timeline: Timeline
    start: float
    end: float
    dated: bool = False

    @property
    def keeps_to_dates(self) -> bool:
        """Whether generated times must be dates: for a calendar, or to find their closes."""
        return self.timeline.calendar is not None or self.start < 0


def parse_schedule(
    value: Any, span: Span, words: Collection[str] = (), ends_by_expiry: bool = True
) -> tuple[float, ...] | str:
    """Return rising times from a count, a spacing, "daily" or a list, or else one of the `words`.

    A generated schedule leaves out the span's start, and ends with its end. A list may go beyond
    the end only if `ends_by_expiry` is false.
    """
    for word in words:
        if isinstance(value, str) and squashed(value) == squashed(word):
            return word
    if is_list(value) or date_in(value):
        listed = parse_each(value, span.timeline.parse)
        return _listed(listed, span.end if ends_by_expiry else math.inf, span.timeline)
    if span.end <= span.start:
        return (span.end,)  # The trade has expired, and doesn't say when it began.
    if isinstance(value, str) and squashed(value) in _DAILY:
        return _daily(span)
    if isinstance(value, str) and length_in(value) is not None:
        return _by_spacing(value, span)
    try:
        count = _COUNT.whole(value)
    except InputError:
        choices = "".join(f'"{word}", ' for word in words)
        raise InputError(
            f"{display(value)} is not a schedule; give {choices}a whole count from 1 to "
            f'{MAX_STEPS:,}, a spacing such as "1M" or "1/12", "daily", or a list of times such '
            "as [0.5]"
        ) from None
    return _by_count(count, span)


@lru_cache(maxsize=256)
def _daily(span: Span) -> tuple[float, ...]:
    if span.timeline.calendar is None:
        raise InputError(
            'a schedule of business days needs a calendar; set market.calendar, such as "NYSE", '
            'or write "1D" for every day of the week'
        )
    return *span.timeline.business_days(span.start, span.end), span.end


@lru_cache(maxsize=256)
def _by_count(count: int, span: Span) -> tuple[float, ...]:
    length = span.end - span.start
    if length / count <= SAME_TIME:
        raise InputError(f"{count:,} times are too close together to tell apart; give fewer")
    return _placed((*(length * i / count for i in range(1, count)), length), span)


@lru_cache(maxsize=256)
def _by_spacing(text: str, span: Span) -> tuple[float, ...]:
    spacing, length = parse_positive_time(text), span.end - span.start
    offsets = _offsets(text, span)
    # A calendar may have rolled the end back to just under one period.
    if offsets.too_wide and not (span.timeline.calendar and spacing < length + _LONGEST_ROLL):
        limit = "time from the start to the expiry" if span.start else "expiry"
        raise InputError(
            f"the spacing of {spacing:.6g} years is longer than the {limit}, {length:.6g}; "
            "shorten it"
        )
    return _placed(offsets, span, may_merge=is_tenor(text) and spacing >= 1 / 365)


def observed_by_spacing(text: str, span: Span) -> tuple[float, ...]:
    """Return the times of a spacing in `simulation.observe`, of which only a tenor gives dates."""
    offsets = _offsets(text, span)
    return _placed(offsets, span, may_merge=True) if is_tenor(text) else tuple(offsets)


def _offsets(text: str, span: Span) -> Spaced:
    """Return the times of a spacing, counted from the span's start."""
    has_dates = span.keeps_to_dates or (span.dated and is_whole_days(span.start))
    first = span.timeline.day_at(span.start) if has_dates and is_whole_months(text) else None
    return spaced(parse_positive_time(text), span.end - span.start, first)


def _placed(offsets: tuple[float, ...], span: Span, may_merge: bool = False) -> tuple[float, ...]:
    """Return the times that lie at these offsets from the start, the last of which is the end.

    Where they must be dates they are rolled, and several may then fall on one day.
    """
    if not span.keeps_to_dates:
        shifted = (span.start + offset for offset in offsets[:-1])
        return (*shifted, span.end) if span.start else offsets
    rolled = sorted({span.timeline.rolled(span.start + offset) for offset in offsets[:-1]})
    first, last = span.start + SAME_TIME, span.end - 0.5 / 365
    times = (*(time for time in rolled if first < time < last), span.end)
    if len(times) < len(offsets) and not may_merge:
        raise InputError(
            f"these {len(offsets):,} times fall on only {len(times):,} different dates; write "
            '"daily" for every business day, or give fewer'
        )
    return times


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


def _listed(times: tuple[float, ...], expiry: float, timeline: Timeline) -> tuple[float, ...]:
    shown = timeline.describe
    for earlier, later in pairwise(times):
        if later <= earlier + SAME_TIME:
            raise InputError(
                f"{shown(later)} follows {shown(earlier)}; list each time once, in rising order"
            )
    if times[-1] > expiry + SAME_TIME:
        raise InputError(
            f"{shown(times[-1])} is after the expiry, {shown(expiry)}; end the list by then"
        )
    return (*times[:-1], min(times[-1], expiry))
