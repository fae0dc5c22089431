"""Turning one row of a book into instruments.

Each field is read as its `Term` on `Instrument` describes it, and each payoff declares the fields
that it takes. So a new field or a new payoff needs no change here.
"""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from numbers import Integral
from typing import Any

from lhdist.errors import InputError
from lhdist.instruments.base import Payoff
from lhdist.instruments.registry import PAYOFFS, term_errors
from lhdist.instruments.terms import COMMON_TERMS, EUROPEAN, Instrument, Term
from lhdist.limits import MAX_AMOUNT, MAX_INSTRUMENTS
from lhdist.model.grid import SAME_TIME
from lhdist.parsing.context import Row, display
from lhdist.parsing.dates import date_in, parse_positive_time, parse_time
from lhdist.parsing.schedules import parse_schedule
from lhdist.parsing.values import Percent, Range, parse_choice, parse_each, parse_number

_TYPE_LETTERS = {"c": "call", "p": "put"}
_TRUE, _FALSE = ("true", "yes", "y", "1"), ("false", "no", "n", "0")
_TIMED_KINDS = ("time", "schedule")


def instruments_in(row: Row) -> Iterator[tuple[Instrument, bool]]:
    """Yield an instrument for each expiry and, within it, each strike, until the first error.

    With each instrument comes whether its expiry was given as a date.
    """
    today, declared = row.context.valuation_date, Instrument.declared_terms()
    type_name = row.take("type", parse_type)
    expiries = row.take("expiry", parse_each, lambda time: _parse_expiry(time, today)) or ()
    if type_name is None:
        return
    payoff = PAYOFFS[type_name]
    keys = _keys_to_read(row, type_name)
    strikes: tuple[float | None, ...] = (None,)
    if keys.pop("strike", None):
        strikes = row.take("strike", parse_each, lambda value: _parse_strike(value, payoff)) or ()
    if len(expiries) * len(strikes) > MAX_INSTRUMENTS:
        problem = f"the lists give over {MAX_INSTRUMENTS:,} instruments; split the job"
        row.add_error("strike", problem)
        return
    timed = {name: key for name, key in keys.items() if declared[name].kind in _TIMED_KINDS}
    terms: dict[str, Any] = {"id": type_name, "type": type_name, **_default_words(payoff)}
    for name, key in keys.items():
        if name not in timed:
            terms[name] = row.take(key, _parse_term, declared[name])
    for expiry, dated in expiries:
        for name, key in timed.items():
            terms[name] = row.take(key, _parse_timed_term, name, expiry, today, dated)
        for strike in strikes:
            if row.is_valid:
                instrument = Instrument(expiry=expiry, strike=strike, **terms)
                for name, problem in term_errors(instrument).items():
                    row.add_error(name, problem)
            if not row.is_valid:
                return
            yield instrument, dated


def parse_type(value: Any) -> str:
    """Return the registered type that `value` names. C and P stand for call and put."""
    letter = value.strip().lower() if isinstance(value, str) else ""
    return _TYPE_LETTERS.get(letter) or parse_choice(value, PAYOFFS)


def _keys_to_read(row: Row, type_name: str) -> dict[str, str]:
    """Map each field to read, apart from the type and the expiry, to its key in the row.

    A value that the type has no use for is an error.
    """
    payoff = PAYOFFS[type_name]
    allowed = (*COMMON_TERMS, *payoff.required, *payoff.optional)
    keys = {name: name for name in allowed if name in payoff.required or name in row.values}
    if "monitoring" in allowed and "fixings" not in allowed and "fixings" in row.values:
        keys["monitoring"] = "monitoring" if "monitoring" in row.values else "fixings"
    for key, value in row.values.items():
        if key not in keys.values() and not _means_unused(key, value):
            row.add_error(
                key,
                f"{type_name} has no use for {display(value)} here; leave it out, "
                f"as the type takes {', '.join(allowed)}",
            )
    return {name: key for name, key in keys.items() if name not in ("type", "expiry")}


def _means_unused(name: str, value: Any) -> bool:
    """Return whether a value is zero, false or the field's default, as in a rebate of 0."""
    term = Instrument.declared_terms()[name]
    try:
        parsed = _parse_term(value, term)
    except InputError:
        return False
    return term.kind not in _TIMED_KINDS and parsed in (0, (0,), getattr(Instrument, name))


def _default_words(payoff: type[Payoff]) -> dict[str, str]:
    """Return the first choice of each optional word that has no default of its own."""
    return {
        name: term.choices[0]
        for name in payoff.optional
        if (term := Instrument.declared_terms()[name]).kind == "word"
        and term.choices
        and getattr(Instrument, name) is None
    }


def _parse_expiry(value: Any, valuation_date: date | None) -> tuple[float, bool]:
    return parse_positive_time(value, valuation_date), date_in(value) is not None


def _parse_strike(value: Any, payoff: type[Payoff]) -> float:
    """Read a strike in the payoff's unit. Only an optional strike may be 0."""
    if payoff.strike_unit.is_level:
        _refuse_percent(value)
    return Range(0, MAX_AMOUNT, above="strike" not in payoff.optional).number(value)


def _parse_term(value: Any, term: Term) -> Any:
    """Read a term that doesn't depend on the expiry."""
    if term.kind == "numbers":
        return parse_each(value, lambda item: _parse_term(item, replace(term, kind="number")))
    if term.kind == "number" and term.is_level:
        _refuse_percent(value)
        bounds = Range(max(term.low, 0), min(term.high, MAX_AMOUNT), above=term.low <= 0)
        return bounds.number(value)
    if term.kind == "number":
        return Range(term.low, term.high).number(value)
    if term.kind == "flag":
        if (word := display(value).strip("' ").lower()) not in _TRUE + _FALSE:
            raise InputError(f"{display(value)} is neither true nor false; write one of those")
        return word in _TRUE
    if term.choices:
        return parse_choice(value, term.choices)
    if isinstance(value, bool) or not isinstance(value, str | Integral | date):
        raise InputError(f"{display(value)} is not text; write one piece of text, in quotes")
    return str(value) if isinstance(value, str) else display(value)


def _parse_timed_term(
    value: Any, name: str, expiry: float, valuation_date: date | None, dated: bool
) -> float | tuple[float, ...] | str:
    """Read a time or a schedule. `dated` says that the expiry was given as a date."""
    term = Instrument.declared_terms()[name]
    if term.kind == "schedule":
        times = parse_schedule(value, expiry, valuation_date, dated, term.choices, term.observed)
        return () if times == EUROPEAN else times
    parse = parse_time if term.low == 0 else parse_positive_time
    time = Range(term.low, term.high).number(parse(value, valuation_date))
    if name == "start" and time >= expiry - SAME_TIME:
        raise InputError(f"{display(value)} is not before the expiry, {expiry:.6g}; start earlier")
    if term.observed and time > expiry + SAME_TIME:
        raise InputError(
            f"{display(value)} is after the expiry, {expiry:.6g}; give an earlier time"
        )
    return min(time, expiry) if term.observed else time


def _refuse_percent(value: Any) -> None:
    """Refuse a level written as 95%, which would otherwise be read as 0.95 points."""
    if isinstance(number := parse_number(value), Percent):
        raise InputError(f"{100 * number:g}% is a percentage; give the level itself, in points")
