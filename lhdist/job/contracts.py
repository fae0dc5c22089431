"""Turning one row of a book into instruments.

Each field is read as its `Term` on `Instrument` describes it, and each payoff declares the fields
that it takes. So a new field or a new payoff needs no change here.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import date
from numbers import Integral
from typing import Any

from lhdist.errors import InputError
from lhdist.instruments.base import Payoff
from lhdist.instruments.history import closes_at
from lhdist.instruments.registry import PAYOFFS, payoff_class, term_errors
from lhdist.instruments.terms import COMMON_TERMS, EUROPEAN, Instrument, Term, is_future
from lhdist.job.history import Closes, Past, parse_closes
from lhdist.job.settlement import MORNING, as_settled
from lhdist.limits import MAX_AMOUNT, MAX_INSTRUMENTS
from lhdist.model.grid import SAME_TIME
from lhdist.parsing.calendars import Timeline
from lhdist.parsing.context import Row, display
from lhdist.parsing.dates import date_in
from lhdist.parsing.schedules import Span, parse_schedule
from lhdist.parsing.values import Percent, Range, is_list, parse_choice, parse_each, parse_number

_TYPE_LETTERS = {"c": "call", "p": "put"}
_TRUE, _FALSE = ("true", "yes", "y", "1"), ("false", "no", "n", "0")
TIMED_KINDS = ("time", "schedule")


def instruments_in(
    row: Row, timeline: Timeline, past: Past | None
) -> Iterator[tuple[Instrument, bool]]:
    """Yield an instrument for each expiry and, within it, each strike, until the first error.

    With each instrument comes whether its expiry was given as a date. `past` is None if the
    history couldn't be read, so that its errors are not repeated for every trade.
    """
    if "closes" in row.values:
        timeline = replace(timeline, is_recorded=True)
    type_name = row.take("type", parse_type)
    expiries: tuple[tuple[float, bool], ...] = ((0.0, False),)
    if type_name is None or PAYOFFS[type_name].expires:
        expiries = row.take("expiry", parse_each, lambda time: _parse_expiry(time, timeline)) or ()
    if type_name is None:
        return
    payoff, declared = PAYOFFS[type_name], Instrument.declared_terms()
    keys = _keys_to_read(row, type_name, timeline)
    strikes: tuple[float | None, ...] = (None,)
    if keys.pop("strike", None):
        strikes = row.take("strike", parse_each, lambda value: _parse_strike(value, payoff)) or ()
    if len(expiries) * len(strikes) > MAX_INSTRUMENTS:
        problem = f"the lists give over {MAX_INSTRUMENTS:,} instruments; split the job"
        row.add_error("strike", problem)
        return
    timed = {name: key for name, key in keys.items() if declared[name].kind in TIMED_KINDS}
    terms: dict[str, Any] = {"id": type_name, "type": type_name, **_default_words(payoff)}
    for name, key in keys.items():
        if name not in timed:
            terms[name] = row.take(key, _parse_term, declared[name])
    for expiry, dated in expiries:
        if timed or "start" in row.values:
            terms |= _timed_terms(row, timed, Span(timeline, 0.0, expiry, dated))
        closes = None  # The strikes of one expiry share them.
        for strike in strikes:
            if row.is_valid:
                instrument = Instrument(expiry=expiry, strike=strike, **terms)
                for name, problem in _term_errors(instrument).items():
                    row.add_error(name, problem)
                instrument = as_settled(instrument, row)
            if row.is_valid and closes is None:
                closes = _closes(row, instrument, past)
            if not row.is_valid:
                return
            yield replace(instrument, closes=closes) if closes else instrument, dated


def _timed_terms(row: Row, keys: Mapping[str, str], span: Span) -> dict[str, Any]:
    """Read the times and the schedules, by field. A schedule is generated from the row's start."""
    if "start" in row.values:
        start = row.take("start", _parse_timed_term, "start", span)
        span = replace(span, start=start) if isinstance(start, float) else span
    terms: dict[str, Any] = {
        name: row.take(key, _parse_timed_term, name, span) for name, key in keys.items()
    }
    is_unpaid = is_future(terms.get("payment_date") or 0.0)
    if (
        is_unpaid
        and span.end <= span.start
        and any(_is_generated(row, key) for key in keys.values())
    ):
        remedy = "give the date from which its schedule runs, or list the dates"
        row.add_error("start", f"the trade has expired and is not yet paid; {remedy}")
    return terms


def _is_generated(row: Row, key: str) -> bool:
    """Return whether a key holds a schedule of closes that is neither a list nor a date."""
    value = row.values.get(key)
    return key in ("fixings", "monitoring") and not (is_list(value) or _is_date_by(value, date.max))


def _term_errors(instrument: Instrument) -> dict[str, str]:
    """Return a row's errors by field. The schedules of a trade that has been paid don't matter."""
    errors = term_errors(instrument)
    if is_future(max(instrument.expiry, instrument.payment_time)):
        return errors
    declared = Instrument.declared_terms()
    return {k: v for k, v in errors.items() if declared[k].kind not in (*TIMED_KINDS, "numbers")}


def _closes(row: Row, instrument: Instrument, past: Past | None) -> Closes:
    """Return the closes that a store recorded for the row, or else those of the history."""
    if "closes" in row.values:
        return row.take("closes", _recorded_closes, instrument) or ()
    if past is None or not instrument.is_seasoned:
        return ()
    try:
        closes = past.closes_for(instrument)
    except InputError as error:
        row.is_valid = False
        row.context.add_error(row.place, error)
        return ()
    if warning := past.gap_warning(instrument):
        row.context.warn(row.context.place("market.history"), warning)
    return closes


def _recorded_closes(value: Any, instrument: Instrument) -> Closes:
    closes = parse_closes(value)
    needed = payoff_class(instrument).past_times(instrument, ())
    closes_at(replace(instrument, closes=closes), needed)  # refuses a missing one
    return closes


def parse_type(value: Any) -> str:
    """Return the registered type that `value` names. C and P stand for call and put."""
    letter = value.strip().lower() if isinstance(value, str) else ""
    return _TYPE_LETTERS.get(letter) or parse_choice(value, PAYOFFS)


def terms_taken(type_name: str) -> tuple[str, ...]:
    """Return the fields that a type must or may have."""
    return *COMMON_TERMS, *PAYOFFS[type_name].required, *PAYOFFS[type_name].optional


def _keys_to_read(row: Row, type_name: str, timeline: Timeline) -> dict[str, str]:
    """Map each field to read, apart from the type and the expiry, to its key in the row.

    A value that the type has no use for is an error, but any type may say on what date it began.
    """
    payoff, allowed = PAYOFFS[type_name], terms_taken(type_name)
    keys = {name: name for name in allowed if name in payoff.required or name in row.values}
    if "monitoring" in allowed and "fixings" not in allowed and "fixings" in row.values:
        keys["monitoring"] = "monitoring" if "monitoring" in row.values else "fixings"
    for key, value in row.values.items():
        if key in keys.values() or key in ("closes", MORNING) or means_unused(key, value):
            continue
        if not (key == "start" and _is_date_by(value, timeline.today)):
            row.add_error(
                key,
                f"{type_name} has no use for {display(value)} here; leave it out, "
                f"as the type takes {', '.join(allowed)}",
            )
    return {name: key for name, key in keys.items() if name not in ("type", "expiry")}


def _is_date_by(value: Any, last: date | None) -> bool:
    """Return whether a value is a date that is no later than `last`."""
    with suppress(InputError):
        day = date_in(value)
        return day is not None and last is not None and day <= last
    return False


def means_unused(name: str, value: Any) -> bool:
    """Return whether a value is zero, false or the field's default, as in a rebate of 0."""
    term = Instrument.declared_terms()[name]
    try:
        parsed = _parse_term(value, term)
    except InputError:
        return False
    return term.kind not in TIMED_KINDS and parsed in (0, (0,), getattr(Instrument, name))


def _default_words(payoff: type[Payoff]) -> dict[str, str]:
    """Return the first choice of each optional word that has no default of its own."""
    return {
        name: term.choices[0]
        for name in payoff.optional
        if (term := Instrument.declared_terms()[name]).kind == "word"
        and term.choices
        and getattr(Instrument, name) is None
    }


def _parse_expiry(value: Any, timeline: Timeline) -> tuple[float, bool]:
    return timeline.parse(value), date_in(value) is not None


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


def _parse_timed_term(value: Any, name: str, span: Span) -> float | tuple[float, ...] | str:
    """Read a time or a schedule."""
    term, expiry = Instrument.declared_terms()[name], span.end
    if term.kind == "schedule":
        times = parse_schedule(value, span, term.choices, term.observed)
        return () if times == EUROPEAN else times
    is_today = term.low == 0 and value == 0
    time = Range(term.low, term.high).number(0 if is_today else span.timeline.parse(value))
    if name == "start" and time >= expiry - SAME_TIME:
        end = span.timeline.describe(expiry)
        raise InputError(f"{display(value)} is not before the expiry, {end}; start earlier")
    if term.observed and time > expiry + SAME_TIME:
        end = span.timeline.describe(expiry)
        raise InputError(f"{display(value)} is after the expiry, {end}; give an earlier time")
    return min(time, expiry) if term.observed else time


def _refuse_percent(value: Any) -> None:
    """Refuse a level written as 95%, which would otherwise be read as 0.95 points."""
    if isinstance(number := parse_number(value), Percent):
        raise InputError(f"{100 * number:g}% is a percentage; give the level itself, in points")
