"""The dates that a chain's rows don't give outright: the day of its quotes, and a lone expiry."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime
from typing import Any

from lhdist.calibration.chains.columns import CHAIN
from lhdist.calibration.chains.rows import Option
from lhdist.errors import InputError
from lhdist.parsing.columns import missing_column_error
from lhdist.parsing.context import ParseContext, Row, Unreadable, display
from lhdist.parsing.date_order import dates_in_name
from lhdist.parsing.dates import date_in, is_ambiguous, timestamp_date, without_clock
from lhdist.parsing.symbols import contract_in
from lhdist.parsing.table import Table
from lhdist.parsing.underlyings import as_text
from lhdist.parsing.values import number_in

_BEFORE_EXPIRY = re.compile(r"(?i)(?<![a-z])exp[a-z]*[-_ .]*(?:date)?[-_ .]*$")
_ASK = "Pass the date of the quotes as --valuation-date"


def with_expiries(
    rows: list[Row],
    table: Table,
    given: date | float | None,
    today: date | None,
    context: ParseContext,
) -> tuple[list[Row], date | Unreadable | None]:
    """Return the rows with their expiry, and any date in the file's name that is not an expiry.

    A table that has no expiries takes the one that is `given`, or else that of its name. There it
    follows a word such as "exp", or else it is the latest date that isn't the day of the quotes.
    """
    found = dates_in_name(table.file_name, table.date_order[0])
    marked = [day for before, day in found if _BEFORE_EXPIRY.search(before)]
    others = list(dict.fromkeys(day for _, day in found if day not in marked))
    if any(map(_has_expiry, rows)) or not any("strike" in row.values for row in rows):
        if given is not None:
            raise InputError(
                "the table has its own expiries, so --expiry has no use; to choose among them, "
                "pass --where expiry=DATE"
            )
        return rows, others[0] if len(others) == 1 else None
    expiry: Any = given
    if given is None:
        quoted = [today, *(row.values.get("quote_date") for row in rows[:1])]
        expiry = _expiry_in_name(marked or [day for day in others if day not in quoted], table)
        context.remark(table.name, f"the expiry is {expiry}, from the file's name")
    others = [day for day in others if day != expiry]
    rows = [row.with_values({**row.values, "expiry": expiry}) for row in rows]
    return rows, others[0] if len(others) == 1 else None


def _has_expiry(row: Row) -> bool:
    symbols = (row.values.get(key, "") for key in ("contract", "call_symbol", "put_symbol"))
    if "expiry" in row.values or "days" in row.values:
        return True
    return any(contract_in(as_text(each)) for each in symbols)


def _expiry_in_name(days: Sequence[date | Unreadable], table: Table) -> date:
    remedy = "If the options all have one expiry, pass it as --expiry. "
    for day in days:
        if isinstance(day, Unreadable):
            raise InputError(f"the expiry is only in the file's name, where {day.reason}. {remedy}")
    if not days or any(CHAIN.field(title) in ("expiry", "days") for title in table.titles):
        raise missing_column_error(["expiry"], table.written, remedy)
    return max(day for day in days if isinstance(day, date))


def with_last_trades(
    rows: list[Row], table: Table, context: ParseContext
) -> tuple[list[Row], list[str]]:
    """Return the rows with each last trade as a date or None, and the cells that tell no date."""
    days: dict[Any, date | None] = {}
    for cell in dict.fromkeys(row.values.get("last_trade_date") for row in rows):
        text = without_clock(_in_utc(as_text(cell)))
        order = table.settled_order(context) if is_ambiguous(text) else None
        days[cell] = None
        with suppress(InputError):
            days[cell] = date_in(text, order) or timestamp_date(number_in(text) or 0)
    if list(days) == [None]:
        return rows, []
    dated = [
        row.with_values({**row.values, "last_trade_date": days[row.values.get("last_trade_date")]})
        for row in rows
    ]
    return dated, [as_text(cell) for cell, day in days.items() if cell and not day]


def _in_utc(text: str) -> str:
    """Return a time with a zone in UTC, whose date is also that of the trading day in New York."""
    with suppress(ValueError, OverflowError):
        if (time := datetime.fromisoformat(text)).tzinfo:
            return str(time.astimezone(UTC))
    return text


def own_date(
    options: Sequence[Option],
    above_header: date | None,
    in_name: date | Unreadable | None,
    untold: Sequence[str],
    context: ParseContext,
) -> tuple[date | None, str]:
    """Return the date of the quotes, and where it was found.

    `untold` are the last trades that tell no date, any of which may be the latest.
    """
    if day := next((each.quote_date for each in options), None):
        return day, "the column of dates"
    if above_header:
        return above_header, "the lines above the header"
    latest = max((each.last_trade for each in options if each.last_trade), default=None)
    if isinstance(in_name, date) and (untold or not latest):
        return in_name, "the file's name"
    if unclear := [cell for cell in untold if is_ambiguous(without_clock(cell))]:
        raise InputError(
            f"the last trade {display(unclear[0])} may have its day or its month first, and "
            f"nothing in the file settles which. {_ASK}"
        )
    if latest and untold:
        problem = f"last trades such as {display(untold[0])} have no date, and may be the latest"
        context.warn(context.name, f"{problem}. {_ASK}.")
    if not latest and isinstance(in_name, Unreadable):
        problem = f"the date {in_name} in the file's name may have its day or its month first"
        context.warn(context.name, f"{problem}, so it is not used. {_ASK}.")
    return latest, "the latest trade"
