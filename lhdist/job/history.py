"""Reading the spot's past closes, and finding the ones that a seasoned trade needs."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from itertools import pairwise
from typing import Any

from lhdist.errors import InputError
from lhdist.instruments.registry import payoff_class
from lhdist.instruments.terms import Instrument, is_future
from lhdist.job.tables import NOTES, TICKER, market_rows, open_market_table
from lhdist.limits import MAX_AMOUNT, MAX_YEARS
from lhdist.parsing.calendars import Timeline
from lhdist.parsing.columns import Column, TableSchema
from lhdist.parsing.context import ParseContext, display
from lhdist.parsing.dates import parse_date
from lhdist.parsing.table import table_name
from lhdist.parsing.underlyings import CURRENCY
from lhdist.parsing.values import Range, is_list, parse_list

Closes = tuple[tuple[float, float], ...]
"""Pairs of a past time and that day's close, in order."""

_CLOSE = Range(0, MAX_AMOUNT, above=True)
_LONGEST_CLOSURE = 5  # days from one close to the next, over a long weekend

DATE_NAMES = ("trade_date", "observation_date", "as_of_date", "day", "datetime", "timestamp")
CLOSE_NAMES = (
    *("close*", "close/last", "closing_price", "close_price", "px_last", "last", "last_price"),
    *("price", "spot", "level", "fixing", "value"),
)
# An adjusted close is never read, because it is not the price at which a contract fixed.
OTHER_COLUMNS = (
    *("open", "high", "low", "adj_close", "adj_close**", "adjusted_close", "volume", "vol"),
    *("change", "dividends", "stock_splits", "capital_gains", "source"),
)
_SCHEMA = TableSchema(
    "history",
    {
        "date": Column("day", (*DATE_NAMES, "time")),
        "close": Column("number", CLOSE_NAMES),
        "underlying": TICKER,
        "currency": CURRENCY,
    },
    needs=(("date",), ("close",)),
    harmless=(*NOTES, *OTHER_COLUMNS, *CLOSE_NAMES),
    lone_value="close",
    other_values="adj|ret|open|high|low|vol|change|chg|pch",
    is_by_ticker=True,
    has_gaps=True,
)


@dataclass(frozen=True)
class History:
    """The spot's closes on rising dates, up to and including the valuation date."""

    dates: tuple[date, ...] = ()
    closes: tuple[float, ...] = ()

    def as_table(self) -> dict[str, list[Any]]:
        return {"date": [day.isoformat() for day in self.dates], "close": list(self.closes)}


def read_history(source: Any, context: ParseContext) -> History:
    """Read a table of dates and closes, recording its errors in the context."""
    if isinstance(source, History):
        return source
    place, today = table_name(source, "market.history", context), context.valuation_date
    closes: dict[date, float] = {}
    with context.at(place):
        rows = market_rows(
            open_market_table(source, _SCHEMA, place, context), _SCHEMA, place, context
        )
        for row in rows:
            if "close" not in row.values:
                # Vendors list holidays so. If a trade needs the close, it is reported.
                row.leave_out("with no close")
                continue
            day, close = row.take("date", parse_date), row.take("close", _CLOSE.number)
            if not (day and close):
                continue
            if closes.get(day, close) != close:
                row.add_error("date", f"{day} also has the close {closes[day]:g}; keep only one")
            elif day in closes or (today and day > today):
                row.leave_out("repeated" if day in closes else "after the valuation date")
            closes.setdefault(day, close)
        if today and all(row.is_valid for row in rows) and not any(day <= today for day in closes):
            raise InputError(f"no close is dated {today} or earlier; add the past closes")
    dates = sorted(day for day in closes if today and day <= today)
    return History(tuple(dates), tuple(closes[day] for day in dates))


def parse_closes(value: Any) -> Closes:
    """Parse a trade's closes as a store records them."""

    def pair(item: Any) -> tuple[float, float]:
        if not (is_list(item) and len(item) == 2):
            raise InputError(f"{display(item)} is not a time and a close; use market.history")
        return Range(-MAX_YEARS, 0).number(item[0]), _CLOSE.number(item[1])

    return () if is_list(value) and not len(value) else tuple(sorted(parse_list(value, pair)))


class Past:
    """The days before today: which of them were business days, and how the spot closed.

    All the trades of a book share the pairs of a time and a close that it gives out.
    """

    def __init__(self, history: History | None, timeline: Timeline) -> None:
        self._timeline, self._has_history = timeline, history is not None
        quotes = zip(history.dates, history.closes, strict=True) if history else ()
        pairs = ((timeline.time_of(day), close) for day, close in quotes)
        self._closes = {pair[0]: pair for pair in pairs if pair[0] < 0}
        # The trading days are known from `_first` on. With no calendar, they are the history's.
        self._trading_days, self._first = [] if timeline.calendar else list(self._closes), 0.0

    def closes_for(self, terms: Instrument) -> Closes:
        """Return the closes that a trade needs, or raise InputError if one is missing."""
        payoff = payoff_class(terms)
        named = payoff.past_times(terms, ())
        if not named:
            return ()
        needed = payoff.past_times(terms, self._trading_days_after(named[0]))
        if missing := [time for time in needed if time not in self._closes]:
            raise self._missing_error(missing)
        closes = [self._closes[time] for time in needed]
        if terms.is_continuous:
            closes = _with_extremes_only(closes, set(named))
        return tuple(closes)

    def gap_warning(self, terms: Instrument) -> str | None:
        """Warn if a continuous barrier's history skips days, which only a calendar can prove."""
        is_watched = terms.is_continuous and is_future(terms.payment_time)
        if self._timeline.calendar or not is_watched:
            return None
        start, end = terms.start or 0.0, min(terms.last_fixing, 0.0)
        days = [start, *(day for day in self._trading_days_after(start) if day < end), end]
        for earlier, later in pairwise(days):
            if round(365 * (later - earlier)) > _LONGEST_CLOSURE:
                first, last = map(self._timeline.day_at, (earlier, later))
                return (
                    f"there is no close between {first} and {last}, so a barrier that was touched "
                    "then is not seen; add the closes, or set market.calendar to have them checked"
                )
        return None

    def _trading_days_after(self, start: float) -> list[float]:
        if self._timeline.calendar and start < self._first:
            self._trading_days, self._first = self._timeline.business_days(start, 0.0), start
        return self._trading_days[bisect_right(self._trading_days, start) :]

    def _missing_error(self, missing: Sequence[float]) -> InputError:
        day, calendar = self._timeline.day_at(missing[0]), self._timeline.calendar
        more = f", nor for {len(missing) - 1:,} more of the trade's dates" * (len(missing) > 1)
        if not self._has_history:
            return InputError(
                f"{day} is before the valuation date, {self._timeline.today}, so its close is "
                "needed; set market.history to a file of dates and closes"
            )
        if calendar is None:
            remedy = "add it, or set market.calendar to keep generated dates on business days"
        elif calendar.is_open(day):
            remedy = "add it or, if the market was shut, list the date in market.holidays"
        else:
            remedy = "that is not a business day, so give the date on which the trade fixed"
        return InputError(f"market.history has no close for {day}, a {day:%A}{more}; {remedy}")


def _with_extremes_only(
    closes: list[tuple[float, float]], named: set[float]
) -> list[tuple[float, float]]:
    """Keep the closes of the `named` times, and only the lowest and the highest of the others.

    Those two tell whether a continuous barrier was touched, however long it has been watched.
    """
    watched = sorted((pair for pair in closes if pair[0] not in named), key=lambda pair: pair[1])
    return sorted({*(pair for pair in closes if pair[0] in named), *watched[:1], *watched[-1:]})
