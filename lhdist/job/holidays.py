"""Reading `market.holidays`: a list of dates, or a table of them."""

from dataclasses import replace
from datetime import date
from typing import Any

from lhdist.job.section import names_file
from lhdist.job.tables import NOTES, market_rows, open_market_table
from lhdist.parsing.columns import Column, TableSchema
from lhdist.parsing.context import ParseContext
from lhdist.parsing.dates import parse_date
from lhdist.parsing.table import is_frame, table_name
from lhdist.parsing.values import is_list, parse_each

_SCHEMA = TableSchema(
    "holidays",
    {
        "date": Column("day", ("dates", "holiday_date")),
        "exchange": Column("word", ("market", "calendar", "mic")),
    },
    needs=(("date",),),
    harmless=(*NOTES, "name", "holiday_name", "event", "weekday", "day_of_week", "year"),
    lone_value="date",
)
_WITH_DATES = ("holiday", "holidays", "day")  # Beside a column of dates, these only describe them.


def read_holidays(source: Any, context: ParseContext) -> tuple[date, ...]:
    """Return the distinct dates in order, recording a table's errors in the context."""
    if not (names_file(source) or is_frame(source)):
        is_empty = is_list(source) and len(source) == 0
        return () if is_empty else tuple(sorted(set(parse_each(source, parse_date))))
    days: set[date | None] = set()
    with context.at(place := table_name(source, "market.holidays", context)):
        opened = open_market_table(source, _SCHEMA, place, context)
        schema = replace(_SCHEMA, harmless=(*_SCHEMA.harmless, *_WITH_DATES))
        for row in market_rows(opened, schema, place, context):
            if "date" in row.values:
                days.add(row.take("date", parse_date))
            else:
                row.leave_out("with no date")
    return tuple(sorted(day for day in days if day))
