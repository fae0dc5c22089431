"""The instruments that one row of a book describes."""

from collections.abc import Iterator
from datetime import date
from numbers import Integral
from typing import Any

from lhdist.errors import InputError
from lhdist.instruments.registry import PAYOFFS
from lhdist.instruments.terms import Instrument
from lhdist.limits import MAX_AMOUNT, MAX_INSTRUMENTS
from lhdist.model.grid import SAME_TIME
from lhdist.parsing.context import Row, display
from lhdist.parsing.dates import date_in, parse_positive_time
from lhdist.parsing.schedules import parse_schedule
from lhdist.parsing.values import Percent, Range, parse_choice, parse_each, parse_number

_COMMON = ("id", "type", "expiry", "quantity")
_TYPE_LETTERS = {"c": "call", "p": "put"}
_WORDS = {
    "average": ("arithmetic", "geometric"),
    "direction": ("up", "down"),
    "knock": ("in", "out"),
}
_LEVEL, _LEVEL_OR_ZERO = Range(0, MAX_AMOUNT, above=True), Range(0, MAX_AMOUNT)
_STRUCK_IN_FRACTIONS = ("forward_start", "variance", "volatility")


def expand(row: Row) -> Iterator[tuple[Instrument, bool]]:
    """An instrument for each expiry and, within it, each strike. A faulty row gives none.

    With each comes whether its expiry was given as a date.
    """
    today = row.reading.valuation_date
    kind = row.take("type", parse_type)
    expiries = row.take("expiry", parse_each, lambda time: _expiry(time, today)) or ()
    if kind is None:
        return
    fields = _fields(row, kind)
    terms = _plain_terms(row, kind, fields)
    strikes: tuple[float | None, ...] = (None,)
    if "strike" in fields:
        strikes = row.take("strike", parse_each, lambda strike: _strike(strike, kind)) or ()
    if len(expiries) * len(strikes) > MAX_INSTRUMENTS:
        row.add_error(
            "strike", f"the lists give over {MAX_INSTRUMENTS:,} instruments; split the job"
        )
        return
    for expiry, dated in expiries:
        dates: dict[str, Any] = {
            field: row.take(fields[field], parse, expiry, today, dated)
            for field, parse in _DATED.items()
            if field in fields
        }
        if not row.sound:
            return
        for strike in strikes:
            yield Instrument(type=kind, expiry=expiry, strike=strike, **terms, **dates), dated


def parse_type(value: Any) -> str:
    letter = value.strip().lower() if isinstance(value, str) else ""
    return _TYPE_LETTERS.get(letter) or parse_choice(value, PAYOFFS)


def _expiry(value: Any, valuation_date: date | None) -> tuple[float, bool]:
    return parse_positive_time(value, valuation_date), date_in(value) is not None


def _fields(row: Row, kind: str) -> dict[str, str]:
    """The fields to read for this type, each with the name that the row has for it."""
    payoff = PAYOFFS[kind]
    takes = (*payoff.required, *payoff.optional)
    fields = {field: field for field in takes if field in payoff.required or field in row.values}
    if "monitoring" in takes and "fixings" not in takes and "fixings" in row.values:
        fields["monitoring"] = "monitoring" if "monitoring" in row.values else "fixings"
    for name, value in row.values.items():
        if name not in _COMMON and name not in fields.values():
            row.add_error(
                name,
                f"{kind} has no use for {display(value)} here; leave it out, "
                f"as the type takes {', '.join((*_COMMON, *takes))}",
            )
    return fields


def _plain_terms(row: Row, kind: str, fields: dict[str, str]) -> dict[str, Any]:
    """The terms that are the same for every expiry and strike."""
    terms: dict[str, Any] = {"id": row.take("id", _label) if "id" in row.values else kind}
    if "quantity" in row.values:
        terms["quantity"] = row.take("quantity", lambda value: float(parse_number(value)))
    if "barrier" in fields:
        terms["barrier"] = row.take("barrier", _level)
    if "average" in PAYOFFS[kind].optional:
        terms["average"] = "arithmetic"
    for field, words in _WORDS.items():
        if field in fields:
            terms[field] = row.take(field, parse_choice, words)
    return terms


def _label(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | Integral | date):
        raise InputError(f"{display(value)} is not an id; write one piece of text, in quotes")
    return str(value) if isinstance(value, str) else display(value)


def _level(value: Any) -> float:
    """A level of the spot or the VIX, where 95% would otherwise pass for 0.95 points."""
    if isinstance(number := parse_number(value), Percent):
        raise InputError(f"{100 * number:g}% is a percentage; give the level itself, in points")
    return _LEVEL.number(number)


def _strike(value: Any, kind: str) -> float:
    if "strike" in PAYOFFS[kind].optional:
        return _LEVEL_OR_ZERO.number(value)
    return _LEVEL.number(value) if kind.startswith(_STRUCK_IN_FRACTIONS) else _level(value)


def _start(value: Any, expiry: float, valuation_date: date | None, dated: bool) -> float:
    start = parse_positive_time(value, valuation_date)
    if start >= expiry - SAME_TIME:
        raise InputError(f"{display(value)} is not before the expiry, {expiry:.6g}; start earlier")
    return start


_DATED: dict[str, Any] = {"start": _start, "fixings": parse_schedule, "monitoring": parse_schedule}
