"""Morning settlement: a contract that fixes at the open of its last day, and not at the close.

The row's times are moved as the book is read, so no payoff and no store knows of the key.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from lhdist.arrays import Floats
from lhdist.errors import InputError
from lhdist.instruments.terms import Instrument, is_future, is_past
from lhdist.model.grid import SAME_TIME, locate
from lhdist.parsing.calendars import OPEN_TO_CLOSE, is_morning, is_whole_days
from lhdist.parsing.context import ParseContext, Row, listed
from lhdist.parsing.symbols import is_settled_in_the_morning, settlement_day
from lhdist.parsing.values import parse_morning

MORNING = "am_settlement"

_LISTED_TYPES = ("call", "put", "vix_call", "vix_put", "vix_future")


def listed_terms(
    terms: Mapping[str, Any], type_name: str, root: str | None, underlying: str | None
) -> dict[str, Any]:
    """Return the expiry and the settlement that the exchange gives a row, if it can be listed."""
    expiry, is_known = terms.get("expiry"), root or underlying or MORNING in terms
    if not (is_known and type_name in _LISTED_TYPES and isinstance(expiry, date)):
        return {}
    is_plain = terms.get("exercise") is None
    if MORNING in terms or not (is_plain and is_settled_in_the_morning(expiry, root, underlying)):
        return {"expiry": settlement_day(expiry)}
    return {"expiry": settlement_day(expiry), MORNING: True}


def as_settled(instrument: Instrument, row: Row) -> Instrument:
    """Return the instrument with its expiry at the open, if its row says so.

    Only closes are known of today and of the past. So a contract that has already fixed at an open
    keeps the close of that day, with a warning if its payment still counts.
    """
    if MORNING not in row.values or not row.take(MORNING, _has_morning, instrument):
        return instrument
    if is_future(instrument.expiry):
        return with_expiry_at(instrument, instrument.expiry - OPEN_TO_CLOSE)
    if not is_past(instrument.payment_time):
        row.context.warn_of_row(
            row.place,
            "the contract has fixed at the open of its last day, but only closes are known, so "
            "its payment is estimated from that day's close. Take the amount from the exchange's "
            "settlement value, and leave the row out",
        )
    return instrument


def at_observed_closes(
    instruments: Sequence[Instrument], observed: Floats, context: ParseContext
) -> tuple[Instrument, ...]:
    """Move a morning expiry to its day's close, with a warning, if stored paths have only that."""
    mornings = np.array(list({each.expiry for each in instruments if is_morning(each.expiry)}))
    closes = np.round(365 * mornings) / 365
    is_moved = (locate(observed, mornings) < 0) & (locate(observed, closes) >= 0)
    moved = dict(zip(mornings[is_moved].tolist(), closes[is_moved].tolist(), strict=True))
    if ids := [each.id for each in instruments if each.expiry in moved]:
        context.warn(
            context.name,
            f"{listed(ids)} will fix at the open, but the paths have only the close of that day, "
            "so the price is too high, most of all in the last days. Run the job with this book",
        )
    return tuple(
        with_expiry_at(e, moved[e.expiry]) if e.expiry in moved else e for e in instruments
    )


def with_expiry_at(instrument: Instrument, time: float) -> Instrument:
    """Move the expiry, and any fixing or other observation that falls on it."""
    moved: dict[str, Any] = {
        name: (*times[:-1], time)
        for name, times in _schedules(instrument).items()
        if abs(times[-1] - instrument.expiry) <= SAME_TIME
    }
    return replace(instrument, expiry=time, **moved)


def _schedules(instrument: Instrument) -> dict[str, tuple[float, ...]]:
    names = (name for name, term in instrument.declared_terms().items() if term.kind == "schedule")
    terms = {name: getattr(instrument, name) for name in names}
    return {name: times for name, times in terms.items() if times and isinstance(times, tuple)}


def _has_morning(value: Any, instrument: Instrument) -> bool:
    if not parse_morning(value):
        return False
    expiry = instrument.expiry
    if not is_whole_days(expiry):
        raise InputError(
            f"an expiry of {expiry:.6g} years falls on no day's close, so it has no morning; give "
            "the expiry as a date"
        )
    times = [instrument.start, *(time for each in _schedules(instrument).values() for time in each)]
    opening = expiry - OPEN_TO_CLOSE - SAME_TIME
    if any(time and opening <= time < expiry - SAME_TIME for time in times):
        raise InputError(
            "the contract has another time between the open and the close of its last day; list "
            "its dates, or set market.calendar"
        )
    return True
