"""Business days, and the conversion between a contract's dates and its times in years."""

import re
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache
from typing import Any

from lhdist.errors import InputError
from lhdist.limits import MAX_YEARS
from lhdist.model.grid import SAME_TIME
from lhdist.parsing.context import display
from lhdist.parsing.dates import (
    add_months,
    date_in,
    is_tenor,
    is_whole_months,
    parse_positive_time,
)
from lhdist.parsing.values import Range, parse_choice

WEEKDAYS = "weekdays"
"""The calendar that has no holidays."""

OPEN_TO_CLOSE = 6.5 / 24 / 365
"""The years from 09:30 to 16:00, the open and the close of a trading day in the United States."""

_SATURDAY_AND_SUNDAY = (5, 6)
_ONE_DAY = timedelta(days=1)


def parse_calendar_name(value: Any) -> str:
    """Return the name of an exchange that the `holidays` package knows, or else WEEKDAYS."""
    return parse_choice(value, (WEEKDAYS, *_exchange_names()))


@cache
def _exchange_names() -> list[str]:
    import holidays  # It is slow to import, and most jobs name no calendar.

    return sorted(holidays.list_supported_financial())


@cache
def _exchange_holidays(name: str) -> Any:
    import holidays

    return holidays.financial_holidays(name)


@dataclass(frozen=True)
class Calendar:
    """The business days of the exchange `name`, less some further `holidays`."""

    name: str = WEEKDAYS
    holidays: frozenset[date] = frozenset()

    def is_open(self, day: date) -> bool:
        if day in self.holidays:
            return False
        if self.name == WEEKDAYS:
            return day.weekday() not in _SATURDAY_AND_SUNDAY
        exchange = _exchange_holidays(self.name)
        return day.weekday() not in exchange.weekend and day not in exchange

    def following(self, day: date) -> date:
        """Return the first business day on or after `day`."""
        return self._first_open(day, _ONE_DAY)

    def preceding(self, day: date) -> date:
        """Return the last business day on or before `day`."""
        return self._first_open(day, -_ONE_DAY)

    def modified_following(self, day: date) -> date:
        """Return the following business day or, if that is in a later month, the preceding one."""
        later = self.following(day)
        return later if later.month == day.month else self.preceding(day)

    def _first_open(self, day: date, step: timedelta) -> date:
        while not self.is_open(day):
            day += step
        return day


@dataclass(frozen=True)
class Timeline:
    """How the dates of a contract become times, which are days from `today` over 365.

    A date before today is a negative time. A negative number is more likely a slip, so it is read
    only in a row that `is_recorded` by a store.
    """

    today: date | None = None
    calendar: Calendar | None = None
    is_recorded: bool = False

    def parse(self, value: Any) -> float:
        """Parse a date, a tenor or a number of years. With a calendar, a tenor is a date too."""
        if self.is_recorded:
            return Range(-MAX_YEARS, MAX_YEARS).number(value)
        if self.today and (day := date_in(value)) and day <= self.today:
            if (time := self.time_of(day)) < -MAX_YEARS:
                raise InputError(f"{day} is over {MAX_YEARS} years ago; correct the date")
            return time
        time = parse_positive_time(value, self.today)
        if not (self.today and self.calendar and is_tenor(value)):
            return time
        if is_whole_months(value):
            day = add_months(self.today, round(12 * time))
        elif is_whole_days(time) or not re.search("[dw]", value.lower()):
            day = self.day_at(max(time, 1 / 365))
        else:
            return time  # A part of a day, such as "0.5D", has no date.
        rolled = self.calendar.modified_following(day)
        return self.time_of(rolled if rolled > self.today else self.calendar.following(day))

    def time_of(self, day: date) -> float:
        assert self.today is not None
        return (day - self.today).days / 365

    def day_at(self, time: float) -> date:
        """Return the date that is nearest to a time."""
        assert self.today is not None
        return self.today + timedelta(days=round(365 * time))

    def rolled(self, time: float) -> float:
        """Return the time of the nearest date, which any calendar moves by modified following."""
        day = self.day_at(time)
        return self.time_of(self.calendar.modified_following(day) if self.calendar else day)

    def business_days(self, start: float, end: float) -> list[float]:
        """Return the times of the business days strictly between two times."""
        assert self.calendar is not None
        times = (days / 365 for days in range(round(365 * start) + 1, round(365 * end)))
        return [time for time in times if self.calendar.is_open(self.day_at(time))]

    def describe(self, time: float) -> str:
        """Return a time as a message quotes it: with its date, if it has one."""
        has_date = self.today is not None and (is_whole_days(time) or is_morning(time))
        return f"{time:.6g} ({self.day_at(time)})" if has_date else display(time)


def is_whole_days(time: float) -> bool:
    return abs(time - round(365 * time) / 365) <= SAME_TIME


def is_morning(time: float) -> bool:
    """Return whether a time is the open of a day, where whole days are its close."""
    return is_whole_days(time + OPEN_TO_CLOSE)
