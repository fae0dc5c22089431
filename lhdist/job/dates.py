"""Dates in their usual spellings."""

import calendar
import re
from datetime import date, datetime
from typing import Any, Literal

import numpy as np

from lhdist.errors import InputError
from lhdist.job.reading import shown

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
    re.compile(r"(?P<y>20\d\d)(?P<m>\d\d)(?P<d>\d\d)"),
    re.compile(rf"(?P<y>\d{{4}}){_GAP}+{_NAME}{_GAP}+{_DAY}"),
    re.compile(rf"{_DAY}{_GAP}*{_NAME}{_GAP}*{_YEAR}"),
    re.compile(rf"{_NAME}{_GAP}*{_DAY}{_GAP}+{_YEAR}"),
]
# With dashes the year needs four digits, because 27-03-30 may well start with it.
_EITHER_ORDER = re.compile(r"(\d\d?)[-/.](\d\d?)(?:[/.]|-(?=\d{4}))(\d{4}|\d\d)")
_LONGEST_DATE = 80  # characters


def add_months(day: date, months: int) -> date:
    """The same day of a later month, or that month's last day if it is shorter."""
    year, month = divmod(12 * day.year + day.month - 1 + months, 12)
    if year > date.max.year:
        return date.max
    return date(year, month + 1, min(day.day, calendar.monthrange(year, month + 1)[1]))


def parse_date(value: Any, order: Order | None = None) -> date:
    day = date_in(value, order)
    if day is None:
        raise InputError(f"{shown(value)} is not a date; write one such as 2027-01-15")
    return day


def date_in(value: Any, order: Order | None = None) -> date | None:
    """The date that `value` is or spells, if any. `order` settles a date such as 03/04/2027."""
    if isinstance(value, datetime):
        if value.hour or value.minute or value.second:
            raise _has_clock(value)
        return value.date()
    if isinstance(value, date):
        return value
    if not isinstance(value, str | np.datetime64):
        return None
    text, clock = _split_clock(str(value))
    parts = _spelt_parts(text) or _ordered_parts(text, order)
    if parts is None:
        return None
    if clock and not _MIDNIGHT.fullmatch(clock):
        raise _has_clock(value)
    year, month, day = parts
    try:
        return date(year + 2000 if year < 100 else year, month, day)
    except ValueError:
        raise InputError(f"{shown(value)} is not in the calendar; correct the date") from None


def order_shown_by(text: str) -> Order | None:
    """The order that a date proves: 15/01/2027 can only have its day first."""
    match = _EITHER_ORDER.fullmatch(_split_clock(text)[0])
    if match is None or (int(match[1]) > 12) == (int(match[2]) > 12):
        return None
    return "day first" if int(match[1]) > 12 else "month first"


def _split_clock(text: str) -> tuple[str, str]:
    """The date without its weekday, and the time of day that follows it."""
    if len(text) > _LONGEST_DATE:
        return "", ""
    day, *clock = _CLOCK.split(_WEEKDAY.sub("", text.strip().lower()))
    return day, clock[0] if clock else ""


def _spelt_parts(text: str) -> tuple[int, int, int] | None:
    """Year, month and day of a date whose spelling leaves no doubt."""
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(text):
            named = (i for i, name in enumerate(_MONTHS, 1) if name.startswith(match["m"]))
            month = int(match["m"]) if match["m"].isdigit() else next(named, None)
            return None if month is None else (int(match["y"]), month, int(match["d"]))
    return None


def _ordered_parts(text: str, order: Order | None) -> tuple[int, int, int] | None:
    """Year, month and day of a date in figures that ends with its year."""
    match = _EITHER_ORDER.fullmatch(text)
    if match is None:
        return None
    first, second, year = map(int, match.groups())
    order = order_shown_by(text) or order
    if order is None and first != second and max(first, second) <= 12:
        raise InputError(
            f"{shown(text)} may have its day or its month first, and no other date settles "
            "which; write dates with the year first, as in 2027-01-15"
        )
    return (year, first, second) if order == "month first" else (year, second, first)


def _has_clock(value: object) -> InputError:
    return InputError(
        f"{shown(value)} has a time of day, but dates count in whole days; "
        "give the date alone, or the time in years"
    )
