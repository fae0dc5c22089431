"""Reading a job's instruments: its [[instrument]] tables, and then the rows of its book."""

from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Any

from lhdist.instruments.terms import Instrument
from lhdist.job.contracts import instruments_in
from lhdist.job.curves import NOTES
from lhdist.job.settings import unknown_key
from lhdist.job.trades import fold_trade_columns, trade_columns
from lhdist.limits import MAX_ERRORS, MAX_FIXINGS, MAX_INSTRUMENTS
from lhdist.parsing.columns import Column, TableSchema, unit_column, with_units
from lhdist.parsing.context import ParseContext, Row, display
from lhdist.parsing.table import is_table, open_table, read_rows, table_name
from lhdist.parsing.values import is_list

# These columns may go unread without a warning. Vega can't, as it may be a variance swap's size.
_QUOTES = (
    *("bid", "ask", "offer", "mid", "last", "close", "mark", "price", "premium", "best_bid"),
    *("best_offer", "bid_price", "ask_price", "mid_price", "last_price", "last_sale", "bid_size"),
    *("ask_size", "change", "percent_change", "volume", "open_interest", "oi", "iv"),
    *("implied_vol", "implied_volatility", "impl_volatility", "delta", "gamma", "theta"),
    *("in_the_money", "last_trade_date", "last_date", "market_value"),
)
_LABELS = (
    *("trader", "desk", "book", "portfolio", "account", "strategy", "counterparty", "broker"),
    *("exchange", "contract_symbol", "option_id", "isin", "cusip"),
)


def book_schema() -> TableSchema:
    """Return the columns of a book: one for each field of `Instrument`, and those of a trade."""
    terms = {
        name: Column(term.kind, term.aliases) for name, term in Instrument.declared_terms().items()
    }
    return TableSchema(
        {"tenor_unit": unit_column("expiry"), **trade_columns(), **terms},
        needs=(("type",), ("expiry",)),
        harmless=(*NOTES, *_QUOTES, *_LABELS),
    )


def read_instruments(
    tables: Mapping[str, Any], context: ParseContext
) -> tuple[tuple[Instrument, ...], set[float]]:
    """Return the instruments of the valid rows, and the expiries that were given as dates.

    The errors of the other rows are recorded in the context.
    """
    rows = chain(_inline_rows(tables.get("instrument"), context), _book_rows(tables, context))
    dated: set[float] = set()
    instruments: list[Instrument] = []
    fixings = 0
    for row in rows:
        for instrument, has_date in instruments_in(row):
            if has_date:
                dated.add(instrument.expiry)
            instruments.append(instrument)
            fixings += sum(len(v) for v in vars(instrument).values() if isinstance(v, tuple))
            if len(instruments) > MAX_INSTRUMENTS or fixings > MAX_FIXINGS:
                limit = f"{MAX_INSTRUMENTS:,} instruments or {MAX_FIXINGS:,} fixings in all"
                context.add_error(row.place, f"this passes the limit of {limit}; split the job")
                return (), dated
    return tuple(instruments), dated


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
            if field not in Instrument.declared_terms():
                context.add_error(f"{place}, {key}", unknown_key(key, "instrument"))
            elif not _is_blank(field, value):
                values[field] = value
        yield Row(place, values, context)


def _is_blank(field: str, value: Any) -> bool:
    if isinstance(value, str):
        return not value.strip()
    holds_list = Instrument.declared_terms()[field].kind in ("schedule", "numbers")
    return value is None or (holds_list and is_list(value) and len(value) == 0)


def _book_rows(tables: Mapping[str, Any], context: ParseContext) -> Iterator[Row]:
    book: Any = tables.get("book")
    where = _where(tables.get("where"), context)
    if is_table(book):
        name, schema = table_name(book, "book", context), book_schema()
        with context.at(name):
            rows = read_rows(open_table(book, name, schema, context), schema, context, where)
            yield from fold_trade_columns(with_units(rows, "expiry"), name, context)
    elif book is not None:
        problem = f"{display(book)} is not a path; name a CSV or xlsx file, or give a DataFrame"
        context.add_error(context.place("book"), problem)
    elif where:
        problem = "this selects rows of a book, but the job has none; name one, or leave this out"
        context.add_error(context.place("where"), problem)


def _where(given: Any, context: ParseContext) -> dict[str, Any]:
    """Return the values that the book's rows must have, by the title of their column."""
    if given is None:
        return {}
    if isinstance(given, Mapping) and all(map(_is_selection, given.values())):
        return {str(title): values for title, values in given.items() if values is not None}
    remedy = 'give a value or a list of values for each column, as in { underlying = "SPX" }'
    context.add_error(context.place("where"), f"{display(given)} can't select rows; {remedy}")
    return {}


def _is_selection(values: Any) -> bool:
    items = values if is_list(values) else [values]
    return len(items) > 0 and not any(is_list(item) or isinstance(item, Mapping) for item in items)
