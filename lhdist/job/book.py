"""A job's instruments: its [[instrument]] tables, and then the rows of its book."""

import os
from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Any

from lhdist.instruments.terms import Instrument
from lhdist.job.columns import Column, Layout
from lhdist.job.contracts import expand
from lhdist.job.keys import unknown_key
from lhdist.job.limits import MAX_FIXINGS, MAX_INSTRUMENTS
from lhdist.job.reading import Reading, shown
from lhdist.job.rows import Row
from lhdist.job.tables import read_table
from lhdist.job.values import is_list

BOOK = Layout(
    {
        "id": Column("label", ("trade_id", "instrument_id")),
        "type": Column("word", ("instrument_type", "option_type")),
        "expiry": Column("time", ("expiry_date", "expiration", "expiration_date", "maturity")),
        "strike": Column("number", ("strike_price",)),
        "quantity": Column("number", ("qty",)),
        "fixings": Column("schedule"),
        "average": Column("word"),
        "barrier": Column("number", ("barrier_level",)),
        "direction": Column("word"),
        "knock": Column("word"),
        "monitoring": Column("schedule"),
        "start": Column("time", ("start_date",)),
    },
    needs=(("type",), ("expiry",)),
    telling=(
        *("side", "buy/sell", "buy_sell", "b/s", "long/short", "long_short", "position"),
        *("notional", "size", "amount", "units", "lots", "contracts", "multiplier"),
    ),
)


def read_instruments(tables: Mapping[str, Any], reading: Reading) -> tuple[Instrument, ...]:
    """The instruments of the sound rows. The faults of the others are noted."""
    rows = chain(
        _inline_rows(tables.get("instrument"), reading), _book_rows(tables.get("book"), reading)
    )
    instruments: list[Instrument] = []
    fixings = 0
    for row in rows:
        for instrument in expand(row):
            instruments.append(instrument)
            fixings += len(instrument.fixings) + len(instrument.monitoring)
            if len(instruments) > MAX_INSTRUMENTS or fixings > MAX_FIXINGS:
                limit = f"{MAX_INSTRUMENTS:,} instruments or {MAX_FIXINGS:,} fixings in all"
                reading.fault(row.place, f"this passes the limit of {limit}; split the job")
                return ()
    return tuple(instruments)


def _inline_rows(tables: Any, reading: Reading) -> Iterator[Row]:
    if tables is None:
        return
    for number, table in enumerate(tables if is_list(tables) else [tables], 1):
        place = reading.place(f"instrument {number}")
        if not isinstance(table, Mapping):
            reading.fault(place, f"{shown(table)} is not a table; give its type, expiry and so on")
            continue
        values = {}
        for key, value in table.items():
            field = "quantity" if key == "qty" and "quantity" not in table else key
            if field not in BOOK.columns:
                reading.fault(f"{place}, {key}", unknown_key(key, "instrument"))
            elif not _is_blank(field, value):
                values[field] = value
        yield Row(place, values, reading)


def _is_blank(field: str, value: Any) -> bool:
    if isinstance(value, str):
        return not value.strip()
    return value is None or (
        BOOK.columns[field].kind == "schedule" and is_list(value) and len(value) == 0
    )


def _book_rows(book: Any, reading: Reading) -> Iterator[Row]:
    if isinstance(book, str | os.PathLike):
        path = reading.path(book)
        with reading.at(str(path)):
            yield from read_table(path, BOOK, reading)
    elif book is not None:
        reading.fault(
            reading.place("book"), f"{shown(book)} is not a path; name a CSV or xlsx file"
        )
