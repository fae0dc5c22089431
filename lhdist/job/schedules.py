"""The fixing and monitoring times of an instrument."""

from datetime import date
from functools import lru_cache
from itertools import pairwise
from typing import Any

from lhdist.errors import InputError
from lhdist.job.dates import date_in
from lhdist.job.limits import MAX_STEPS
from lhdist.job.reading import shown
from lhdist.job.times import length_in, multiples, parse_positive_time
from lhdist.job.values import Range, is_list, parse_each
from lhdist.model.grid import SAME_TIME

_COUNT = Range(1, MAX_STEPS)


def parse_schedule(value: Any, expiry: float, valuation_date: date | None) -> tuple[float, ...]:
    """Rising times in (0, expiry], from a count, a spacing or a list."""
    if is_list(value) or date_in(value):
        return _listed(parse_each(value, lambda t: parse_positive_time(t, valuation_date)), expiry)
    if isinstance(value, str) and length_in(value) is not None:
        return _spaced(parse_positive_time(value), expiry)
    try:
        count = _COUNT.whole(value)
    except InputError:
        raise InputError(
            f"{shown(value)} is not a schedule; give a whole count from 1 to {MAX_STEPS:,}, "
            'a spacing such as "1M" or "1/12", or a list of times such as [0.5]'
        ) from None
    return _even(count, expiry)


@lru_cache(maxsize=64)
def _even(count: int, expiry: float) -> tuple[float, ...]:
    if expiry / count <= SAME_TIME:
        raise InputError(f"{count:,} times are too close together to tell apart; give fewer")
    return (*(expiry * i / count for i in range(1, count)), expiry)


@lru_cache(maxsize=64)
def _spaced(spacing: float, expiry: float) -> tuple[float, ...]:
    """The multiples of the spacing before expiry, and then expiry itself."""
    times = multiples(spacing, expiry)
    if not times:
        raise InputError(
            f"the spacing of {spacing:.6g} years is longer than the expiry, {expiry:.6g}; "
            "shorten it"
        )
    return (*(time for time in times if time < expiry - SAME_TIME), expiry)


def _listed(times: tuple[float, ...], expiry: float) -> tuple[float, ...]:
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
