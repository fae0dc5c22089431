"""Times in years, from numbers, fractions, tenors and dates."""

import math
import re
from datetime import date
from fractions import Fraction
from typing import Any

from lhdist.errors import InputError
from lhdist.job.dates import date_in
from lhdist.job.reading import shown
from lhdist.job.values import Percent, number_in, parse_number
from lhdist.limits import MAX_STEPS, MAX_YEARS
from lhdist.model.grid import SAME_TIME

_UNITS = {"d": Fraction(1, 365), "w": Fraction(7, 365), "m": Fraction(1, 12), "y": Fraction(1)}
_AMOUNT = r"(\d{1,20}(?:\.\d{1,20}|,\d\d?)?)"
_FRACTION = re.compile(rf"{_AMOUNT}\s*/\s*{_AMOUNT}")
_TERM = re.compile(
    rf"{_AMOUNT}\s*(d(?:ays?)?|w(?:ks?|eeks?)?|m(?:os?|ths?|onths?)?|y(?:rs?|ears?)?)"
)
_TENOR = re.compile(rf"(?:\d\d?y(?=\d+m))?{_TERM.pattern}")  # 1Y6M is one tenor, and 3M 6M is not
_SERIAL_DATES = range(36_526, 73_051)  # a spreadsheet's numbers for the days of 2000 to 2099


def parse_time(value: Any, valuation_date: date | None = None) -> float:
    """Years from 0.25, "1/12", "3M", "2Y", "1W", "30D" or a date (ACT/365). 0 is a time."""
    day = date_in(value)
    years = _years_in(value) if day is None else _years_to(day, valuation_date)
    if years < 0:
        raise InputError(f"{shown(value)} is negative; times count forward from 0")
    if day is None and int(years) in _SERIAL_DATES:
        raise InputError(
            f"{shown(value)} looks like a spreadsheet's number for a date; "
            "format the cell as a date, such as 2027-01-15"
        )
    if years > MAX_YEARS:
        raise InputError(
            f"{shown(value)} is past the limit of {MAX_YEARS} years; a bare number is in years, "
            'so write days as "180D" and dates as 2027-01-15'
        )
    return years


def parse_positive_time(value: Any, valuation_date: date | None = None) -> float:
    years = parse_time(value, valuation_date)
    if years == 0:
        raise InputError(f"{shown(value)} is no later than time 0; give a time above 0")
    if years <= SAME_TIME:
        raise InputError(
            f"{shown(value)} is too short, since times within {SAME_TIME:g} years (0.03 seconds) "
            'count as the same; give a longer time in years, or a tenor such as "1D"'
        )
    return years


def length_in(text: str) -> float | None:
    """The years in a fraction such as "1/12" or a tenor such as "1Y6M", if `text` is one."""
    text = text.strip().lower()
    if _TENOR.fullmatch(text):
        return float(sum(_exact(amount) * _UNITS[unit[0]] for amount, unit in _TERM.findall(text)))
    if (match := _FRACTION.fullmatch(text)) and _exact(match[2]):
        return float(_exact(match[1]) / _exact(match[2]))
    return None


def is_tenor(value: Any) -> bool:
    return isinstance(value, str) and _TENOR.fullmatch(value.strip().lower()) is not None


def is_whole_months(text: str) -> bool:
    """Whether a tenor is in months or years, and comes to a whole number of months."""
    terms = _TERM.findall(text.lower()) if is_tenor(text) else []
    months = sum(12 * _exact(amount) * _UNITS[unit[0]] for amount, unit in terms)
    return months % 1 == 0 and bool(terms) and all(unit[0] in "my" for _, unit in terms)


def multiples(spacing: float, end: float) -> tuple[float, ...]:
    """The multiples of `spacing` in (0, end]. Those of 1/12 are each k/12, correctly rounded."""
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
            f'{shown(value)} is not a time; write years (0.25 or "1/4"), a tenor ("3M", "2Y", '
            '"1W", "30D") or a date (2027-01-15)'
        )
    return parse_number(years)


def _years_to(day: date, valuation_date: date | None) -> float:
    if valuation_date is None:
        raise InputError(f"{day} is a date; set market.valuation_date to count from")
    if day < valuation_date:
        raise InputError(f"{day} is before the valuation date, {valuation_date}; give a later date")
    return (day - valuation_date).days / 365
