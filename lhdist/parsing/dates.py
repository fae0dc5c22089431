"""Parsing dates in their usual spellings, and times from numbers, fractions, tenors and dates."""

import calendar
import math
import re
from datetime import UTC, date, datetime
from fractions import Fraction
from typing import Any, Literal

import numpy as np

from lhdist.errors import InputError
from lhdist.limits import MAX_STEPS, MAX_YEARS
from lhdist.model.grid import SAME_TIME
from lhdist.parsing.context import display
from lhdist.parsing.values import Percent, number_in, parse_number

Order = Literal["day first", "month first"]

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,\s]+")
_CLOCK = re.compile(r"(?:t|,?\s+)(\d\d?:\d\d[\d:.]*(?:\s*[ap]m)?)\s*(?:z|utc|[+-]\d\d:?\d\d)?$")
_MIDNIGHT = re.compile(r"[0:.]+|12:[0:.]+\s*am")

_DAY, _NAME, _YEAR = r"(?P<d>\d\d?)(?:st|nd|rd|th)?", r"(?P<m>[a-z]{3,9})", r"(?P<y>\d{4}|\d\d)"
_GAP = r"[-/.,\s]"
_SPELLINGS = [
    re.compile(r"(?P<y>\d{4})[-/.] ?(?P<m>\d\d?)[-/.] ?(?P<d>\d\d?)\.?"),
    re.compile(r"(?P<y>\d{4})\s*[年년]\s*(?P<m>\d\d?)\s*[月월]\s*(?P<d>\d\d?)\s*[日일]"),
    re.compile(r"(?P<y>(?:19|20)\d\d)(?P<m>\d\d)(?P<d>\d\d)"),
    re.compile(rf"(?P<y>\d{{4}}){_GAP}+{_NAME}{_GAP}+{_DAY}"),
    re.compile(rf"{_DAY}{_GAP}*{_NAME}{_GAP}*{_YEAR}"),
    re.compile(rf"{_NAME}{_GAP}*{_DAY}{_GAP}+{_YEAR}"),
]
# With dashes the year needs four digits, because 27-03-30 may well start with it.
_EITHER_ORDER = re.compile(r"(\d\d?)[-/.](\d\d?)(?:[/.]|-(?=\d{4}))(\d{4}|\d\d)")
_LONGEST_DATE = 80  # characters
_ANY_CLOCK = re.compile(r"(?i)(?:t|,?\s+(?:at\s+)?)\d\d?:\d\d.*")
_EPOCH_SECONDS = (1e8, 4.1e9)  # from 1973 to 2099

_UNITS = {"d": Fraction(1, 365), "w": Fraction(7, 365), "m": Fraction(1, 12), "y": Fraction(1)}
_AMOUNT = r"(\d{1,20}(?:\.\d{1,20}|,\d\d?)?)"
_FRACTION = re.compile(rf"{_AMOUNT}\s*/\s*{_AMOUNT}")
_TERM = re.compile(
    rf"{_AMOUNT}\s*(d(?:ays?)?|w(?:ks?|eeks?)?|m(?:os?|ths?|onths?)?|y(?:rs?|ears?)?)"
)
_TENOR = re.compile(rf"(?:\d\d?y(?=\d+m))?{_TERM.pattern}")  # 1Y6M is one tenor, and 3M 6M is not
_SERIAL_DATES = range(36_526, 73_051)  # a spreadsheet's numbers for the days of 2000 to 2099


def parse_date(value: Any, order: Order | None = None) -> date:
    day = date_in(value, order)
    if (
        day is None
        and isinstance(value, int | float)
        and _SERIAL_DATES[0] <= value <= _SERIAL_DATES[-1]
    ):
        raise _serial_date_error(value)
    if day is None:
        raise InputError(f"{display(value)} is not a date; write one such as 2027-01-15")
    return day


def date_in(value: Any, order: Order | None = None) -> date | None:
    """Return the date that `value` is or spells, or else None.

    `order` settles a date such as 03/04/2027, which is otherwise refused.
    """
    if isinstance(value, datetime):
        if value.hour or value.minute or value.second:
            raise _time_of_day_error(value)
        return value.date()
    if isinstance(value, date):
        return value
    if isinstance(value, int | float) and 19e6 < value < 21e6 and value % 1 == 0:
        value = str(int(value))
    if not isinstance(value, str | np.datetime64):
        return None
    text, clock = _split_clock(str(value))
    parts = _spelt_parts(text) or _ordered_parts(text, order)
    if parts is None:
        return None
    if clock and not _MIDNIGHT.fullmatch(clock):
        raise _time_of_day_error(value)
    year, month, day = parts
    try:
        return date(year + 2000 if year < 100 else year, month, day)
    except ValueError:
        raise InputError(f"{display(value)} is not in the calendar; correct the date") from None


def without_clock(text: str) -> str:
    """Return a date's text without its time of day and its time zone."""
    return _ANY_CLOCK.sub("", text) if len(text) <= _LONGEST_DATE else text


def timestamp_date(number: float) -> date | None:
    """Return the date in UTC of a count of seconds since 1970, or of milli- to nanoseconds."""
    for unit in (1, 1e3, 1e6, 1e9):
        if _EPOCH_SECONDS[0] * unit <= number <= _EPOCH_SECONDS[1] * unit:
            return datetime.fromtimestamp(number / unit, UTC).date()
    return None


def order_shown_by(text: str) -> Order | None:
    """Return the order that a date proves, if any: 15/01/2027 must have its day first."""
    match = _EITHER_ORDER.fullmatch(_split_clock(text)[0])
    if match is None or max(int(match[1]), int(match[2])) > 31:
        return None
    if (int(match[1]) > 12) == (int(match[2]) > 12):
        return None
    return "day first" if int(match[1]) > 12 else "month first"


def is_ambiguous(text: str) -> bool:
    """Return whether a text is one date with its day first, and another with its month first."""
    match = _EITHER_ORDER.fullmatch(_split_clock(text)[0])
    numbers = {int(match[1]), int(match[2])} if match else set()
    return len(numbers) == 2 and max(numbers) <= 12


def add_months(day: date, months: int) -> date:
    """Return the same day of a later month, or that month's last day if it is shorter."""
    year, month = divmod(12 * day.year + day.month - 1 + months, 12)
    if year > date.max.year:
        return date.max
    return date(year, month + 1, min(day.day, calendar.monthrange(year, month + 1)[1]))


def _split_clock(text: str) -> tuple[str, str]:
    """Return the date without its weekday, and the time of day that follows it."""
    if len(text) > _LONGEST_DATE:
        return "", ""
    day, *clock = _CLOCK.split(_WEEKDAY.sub("", text.strip().lower()))
    return day, clock[0] if clock else ""


def _spelt_parts(text: str) -> tuple[int, int, int] | None:
    """Return the year, month and day of a date whose spelling is unambiguous."""
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(text):
            named = (i for i, name in enumerate(_MONTHS, 1) if name.startswith(match["m"]))
            month = int(match["m"]) if match["m"].isdigit() else next(named, None)
            return None if month is None else (int(match["y"]), month, int(match["d"]))
    return None


def _ordered_parts(text: str, order: Order | None) -> tuple[int, int, int] | None:
    """Return the year, month and day of a date in digits that ends with its year."""
    match = _EITHER_ORDER.fullmatch(text)
    if match is None:
        return None
    first, second, year = map(int, match.groups())
    order = order_shown_by(text) or order
    if order is None and first != second and max(first, second) <= 12:
        raise InputError(
            f"{display(text)} may have its day or its month first, and no other date settles "
            "which; write dates with the year first, as in 2027-01-15"
        )
    return (year, first, second) if order == "month first" else (year, second, first)


def _serial_date_error(value: object) -> InputError:
    return InputError(
        f"{display(value)} looks like a spreadsheet's number for a date; "
        "format the cell as a date, such as 2027-01-15"
    )


def _time_of_day_error(value: object) -> InputError:
    return InputError(
        f"{display(value)} has a time of day, but dates count in whole days; "
        "give the date alone, or the time in years"
    )


def parse_time(value: Any, valuation_date: date | None = None) -> float:
    """Parse 0.25, "1/12", a tenor such as "3M", or a date (ACT/365) as years from 0 up."""
    day = date_in(value)
    years = _years_in(value) if day is None else _years_to(day, valuation_date)
    if years < 0:
        raise InputError(f"{display(value)} is negative; times count forward from 0")
    if day is None and int(years) in _SERIAL_DATES:
        raise _serial_date_error(value)
    if years > MAX_YEARS:
        raise InputError(
            f"{display(value)} is past the limit of {MAX_YEARS} years; a bare number is in years, "
            'so write days as "180D" and dates as 2027-01-15'
        )
    return years


def parse_positive_time(value: Any, valuation_date: date | None = None) -> float:
    years = parse_time(value, valuation_date)
    if years == 0:
        raise InputError(f"{display(value)} is no later than time 0; give a time above 0")
    if years <= SAME_TIME:
        raise InputError(
            f"{display(value)} is too short, since times within {SAME_TIME:g} years (0.03 seconds) "
            'count as the same; give a longer time in years, or a tenor such as "1D"'
        )
    return years


def length_in(text: str) -> float | None:
    """Return the years in a fraction such as "1/12" or a tenor such as "1Y6M", or else None."""
    text = text.strip().lower()
    if _TENOR.fullmatch(text):
        return float(sum(_exact(amount) * _UNITS[unit[0]] for amount, unit in _TERM.findall(text)))
    if (match := _FRACTION.fullmatch(text)) and _exact(match[2]):
        return float(_exact(match[1]) / _exact(match[2]))
    return None


def is_tenor(value: Any) -> bool:
    return isinstance(value, str) and _TENOR.fullmatch(value.strip().lower()) is not None


def is_whole_months(text: str) -> bool:
    """Return whether a tenor is in months or years, and makes a whole number of months."""
    terms = _TERM.findall(text.lower()) if is_tenor(text) else []
    months = sum(12 * _exact(amount) * _UNITS[unit[0]] for amount, unit in terms)
    return months % 1 == 0 and bool(terms) and all(unit[0] in "my" for _, unit in terms)


def multiples(spacing: float, end: float) -> tuple[float, ...]:
    """Return the multiples of `spacing` in (0, end].

    The multiples of a simple fraction such as 1/12 are computed as k/12, so that they are
    correctly rounded.
    """
    count = math.floor((end + SAME_TIME) / spacing)
    if count > MAX_STEPS:
        raise InputError(
            f"a spacing of {spacing:.6g} years gives {count:,} times, past the limit of "
            f"{MAX_STEPS:,}; widen it"
        )
    simple = Fraction(spacing).limit_denominator(10**6)
    top, bottom = (simple if float(simple) == spacing else spacing).as_integer_ratio()
    return tuple(k * top / bottom for k in range(1, count + 1))


def _exact(amount: str) -> Fraction:
    return Fraction(amount.replace(",", "."))


def _years_in(value: Any) -> float:
    years = value
    if isinstance(value, str) and (years := length_in(value)) is None:
        years = number_in(value)
    if years is None or isinstance(years, Percent | bool | list | dict):
        raise InputError(
            f'{display(value)} is not a time; write years (0.25 or "1/4"), a tenor ("3M", "2Y", '
            '"1W", "30D") or a date (2027-01-15)'
        )
    return parse_number(years)


def _years_to(day: date, valuation_date: date | None) -> float:
    if valuation_date is None:
        raise InputError(f"{day} is a date; set market.valuation_date to count from")
    if day < valuation_date:
        raise InputError(f"{day} is before the valuation date, {valuation_date}; give a later date")
    return (day - valuation_date).days / 365
