"""Reading a job's instruments: its [[instrument]] tables, and then the rows of its book."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import date
from functools import partial
from itertools import chain
from typing import Any

from lhdist.errors import InputError
from lhdist.instruments.terms import Instrument, is_future
from lhdist.job.contracts import instruments_in, means_unused, parse_type, terms_taken
from lhdist.job.history import History, Past
from lhdist.job.market import MarketSpec
from lhdist.job.own_columns import MARK, MARK_COLUMN, OwnColumns, own_columns, set_marks_aside
from lhdist.job.settings import unknown_key
from lhdist.job.settlement import MORNING
from lhdist.job.tables import NOTES
from lhdist.job.trades import fold_trade_columns, trade_columns
from lhdist.limits import MAX_ERRORS, MAX_FIXINGS, MAX_INSTRUMENTS
from lhdist.parsing.calendars import Calendar, Timeline
from lhdist.parsing.columns import (
    INDEX_TITLES,
    Column,
    TableSchema,
    plain_title,
    unit_column,
    with_units,
)
from lhdist.parsing.context import ParseContext, Row, display, listed
from lhdist.parsing.dates import date_in, is_tenor
from lhdist.parsing.table import is_table, open_table, read_rows, table_name
from lhdist.parsing.values import is_list

# These columns may go unread without a warning. Vega can't, as it may be a variance swap's size.
_QUOTES = (
    *("bid", "ask", "offer", "mid", "last", "close", "price", "premium", "best_bid"),
    *("best_offer", "bid_price", "ask_price", "mid_price", "last_price", "last_sale", "bid_size"),
    *("ask_size", "change", "percent_change", "volume", "open_interest", "oi", "iv"),
    *("implied_vol", "implied_volatility", "impl_volatility", "delta", "gamma", "theta"),
    *("in_the_money", "last_trade_date", "last_date", "market_value"),
)
_LABELS = (
    *("trader", "desk", "book", "portfolio", "account", "strategy", "counterparty", "broker"),
    *("exchange", "option_id", "isin", "cusip"),
)

_LIST_KINDS = ("schedule", "numbers")

# In these columns, a value that the row's type can't use is an error, and elsewhere a warning.
_STRICT_TERMS = frozenset(
    (
        *("id", "type", "expiry", "strike", "quantity", "fixings", "average", "barrier"),
        *("direction", "knock", "monitoring", "start", "exercise", MORNING),
    )
)


def book_schema() -> TableSchema:
    """Return the columns of a book: one for each field of `Instrument`, and those of a trade."""
    terms = {
        name: Column(term.kind, term.aliases) for name, term in Instrument.declared_terms().items()
    }
    return TableSchema(
        "book",
        {"tenor_unit": unit_column("expiry"), MARK: MARK_COLUMN, **trade_columns(), **terms},
        needs=(("type", "contract"), ("expiry", "contract")),
        harmless=(*NOTES, *_QUOTES, *_LABELS),
    )


def read_instruments(
    tables: Mapping[str, Any], market: MarketSpec | None, context: ParseContext
) -> tuple[tuple[Instrument, ...], set[float], OwnColumns]:
    """Return the valid rows' instruments, the expiries given as dates, and the book's own columns.

    The errors of the other rows are recorded in the context. `market` is None if it has errors.
    """
    timeline = market.timeline if market else _provisional_timeline(tables, context)
    past = Past(market.history, timeline) if market and market.history != History() else None
    rows = chain(
        _inline_rows(tables.get("instrument"), context),
        _book_rows(tables.get("book"), timeline, context),
    )
    dated: set[float] = set()
    instruments: list[Instrument] = []
    fixings, others = 0, []
    for row in rows:
        for instrument, has_date in instruments_in(row, timeline, past):
            if has_date:
                dated.add(instrument.expiry)
            instruments.append(instrument)
            others.append(row.others)
            fixings += sum(len(v) for v in vars(instrument).values() if v and isinstance(v, tuple))
            if len(instruments) > MAX_INSTRUMENTS or fixings > MAX_FIXINGS:
                limit = f"{MAX_INSTRUMENTS:,} instruments or {MAX_FIXINGS:,} fixings in all"
                context.add_error(row.place, f"this passes the limit of {limit}; split the job")
                return (), dated, {}
    _warn_of_shut_days(dated, timeline, context)
    return tuple(instruments), dated, own_columns(others)


def _warn_of_shut_days(expiries: set[float], timeline: Timeline, context: ParseContext) -> None:
    days = map(timeline.day_at, sorted(filter(is_future, expiries)))
    calendar = timeline.calendar
    if calendar and (shut := [day for day in days if not calendar.is_open(day)]):
        context.warn(
            context.place("market.calendar"),
            f"the book has an expiry on {listed(shut)}, when the market is shut. A date that you "
            "give is not rolled, so check it",
        )


def _provisional_timeline(tables: Mapping[str, Any], context: ParseContext) -> Timeline:
    """Return a timeline by which the rows can be checked although [market] has errors."""
    given, today = tables.get("market"), context.valuation_date
    has_calendar = today and isinstance(given, Mapping) and given.get("calendar")
    return Timeline(today, Calendar() if has_calendar else None)


def _inline_rows(tables: Any, context: ParseContext) -> Iterator[Row]:
    if tables is None:
        return
    for number, table in enumerate(tables if is_list(tables) else [tables], 1):
        place = context.place(f"instrument {number}")
        if len(context.errors) >= MAX_ERRORS:
            context.notes.append(f"{place}: this table and those after it were not checked")
            return
        if not isinstance(table, Mapping):
            context.add_error(place, f"{display(table)} is not a table; give its type and expiry")
            continue
        values = {}
        for key, value in table.items():
            field = "quantity" if key == "qty" and "quantity" not in table else key
            if field == "closes" or (field == MORNING and value is not None):  # A store has closes.
                values[field] = value
            elif field not in (*Instrument.declared_terms(), MORNING):
                context.add_error(f"{place}, {key}", unknown_key(key, "instrument"))
            elif not _is_blank(field, value):
                values[field] = value
        yield Row(place, values, context)


def _is_blank(field: str, value: Any) -> bool:
    if isinstance(value, str):
        return not value.strip()
    is_empty = is_list(value) and len(value) == 0
    return value is None or (is_empty and Instrument.declared_terms()[field].kind in _LIST_KINDS)


def _book_rows(book: Any, timeline: Timeline, context: ParseContext) -> Iterator[Row]:
    if is_table(book):
        name, schema, where = table_name(book, "book", context), book_schema(), context.where
        keys = where.keys_for(None) | where.keys_for("book")
        elsewhere = [title for title, key in keys.items() if key in where.used]
        selection = {title: where.take(key) for title, key in keys.items()}
        with context.at(name):
            table = open_table(book, name, schema, context)
            is_own = partial(_is_own_column, schema)
            read = read_rows(table, schema, context, selection, elsewhere, is_own)
            rows = with_units(set_marks_aside(read), "expiry")
            for row in _without_unused_cells(
                fold_trade_columns(rows, name, context), name, context
            ):
                _warn_of_running_tenor(row, timeline)
                yield row
    elif book is not None:
        problem = f"{display(book)} is not a path; name a CSV or xlsx file, or give a DataFrame"
        context.add_error(context.place("book"), problem)


def _is_own_column(schema: TableSchema, title: str) -> bool:
    """Return whether a column that lhdist doesn't read should reach the results."""
    is_clutter = plain_title(title) in map(plain_title, (*INDEX_TITLES, *NOTES, *_QUOTES))
    return not (is_clutter or schema.field(title))


def _warn_of_running_tenor(row: Row, timeline: Timeline) -> None:
    """Warn of a tenor beside a past start, from which a trading system would count it."""
    tenor, start, today = row.values.get("expiry"), row.values.get("start"), timeline.today
    if not (is_tenor(tenor) and today and isinstance(start, date) and start < today):
        return
    with suppress(InputError):  # The tenor's own error is reported later.
        timelines = (timeline, replace(timeline, today=start))
        read, meant = (each.day_at(each.parse(tenor)) for each in timelines)
        row.context.warn_of_row(
            row.place,
            f"the tenor {tenor} runs from the valuation date, {today}, and ends on {read}. "
            f"From the start, {start}, it would end on {meant}; give the expiry as a date",
            kind="tenor",
        )


def _without_unused_cells(rows: Iterable[Row], name: str, context: ParseContext) -> Iterator[Row]:
    """Yield the rows without the cells that their types can't use, and warn once for each column.

    A trading system's column such as cap or pay_date may well mean something else.
    """
    unread: dict[str, list[str]] = {}
    for row in rows:
        reasons = _unused_cells(row)
        for field, reason in reasons.items():
            unread.setdefault(field, []).append(f"{row.place.rpartition(', ')[2]}, {reason}")
        yield row.with_values({k: v for k, v in row.values.items() if k not in reasons})
    for field, (first, *others) in unread.items():
        context.warn(
            f"{name}, {field}",
            f"on {first}{f' (as on {len(others):,} more)' * bool(others)}, so the price takes no "
            "account of it. Blank the cell, or list the column in ignore_columns",
        )


def _unused_cells(row: Row) -> dict[str, str]:
    """Return, by field, why a cell is left unread."""
    loose = {key: value for key, value in row.values.items() if key not in _STRICT_TERMS}
    try:
        type_name = parse_type(row.values.get("type")) if loose else ""
    except InputError:
        return {}  # The type's own error is reported later.
    reasons = {
        key: f"{type_name} has no use for {display(value)}"
        for key, value in loose.items()
        if key not in terms_taken(type_name) and not means_unused(key, value)
    }
    if "payment_date" in loose and (reason := _unusable_payment_date(row)):
        reasons["payment_date"] = reason
    return reasons


def _unusable_payment_date(row: Row) -> str | None:
    timeline, paid = Timeline(row.context.valuation_date), row.values["payment_date"]
    try:
        time = timeline.parse(paid)
    except InputError:
        return f"{display(paid)} can't be read as a time"
    with suppress(InputError):  # The expiry's own error is reported later.
        if date_in(paid) and time < timeline.parse(row.values.get("expiry")):
            return f"{paid} is before the expiry, like a premium's date"
    return None
