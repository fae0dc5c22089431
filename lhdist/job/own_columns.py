"""A book's own columns, such as its desks and its marks. They reach the results, and no price."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from lhdist.errors import InputError
from lhdist.parsing.columns import Column
from lhdist.parsing.context import Row, Unreadable, display
from lhdist.parsing.values import parse_number

OwnColumns = Mapping[str, tuple[Any, ...]]
"""Each column's value for each instrument. The `MARK` is a number, and any other is text."""

MARK = "mark"
MARK_COLUMN = Column("number", ("marks", "mark_price"))

_LONGEST_NAME = 60


def column_name(title: str) -> str:
    """Return the name of a column in the results: Risk Desk becomes risk_desk."""
    return re.sub(r"[\W_]+", "_", title.lower()).strip("_")[:_LONGEST_NAME]


def set_marks_aside(rows: Iterable[Row]) -> Iterator[Row]:
    """Yield the rows with any mark among their `others`. An unreadable mark stops no pricing."""
    for row in rows:
        values = dict(row.values)
        try:
            mark = {MARK: float(parse_number(values.pop(MARK)))} if MARK in values else {}
        except InputError as error:
            cell, mark = row.values[MARK], {}
            reason = cell.reason if isinstance(cell, Unreadable) else error
            row.context.warn_of_row(row.place, f"the mark is left out: {reason}", kind=MARK)
        others = {k: v for k, v in row.others.items() if column_name(k) != MARK}
        yield replace(row, values=values, others=others | mark) if MARK in row.values else row


def own_columns(rows: Sequence[Mapping[str, Any]]) -> OwnColumns:
    """Return the columns that have any value, given each instrument's `Row.others`."""
    columns: dict[str, tuple[Any, ...]] = {}
    for title in dict.fromkeys(title for row in rows for title in row):
        if title == MARK:
            marks = (row.get(MARK) for row in rows)
            columns[MARK] = tuple(m if isinstance(m, float) else math.nan for m in marks)
        elif (name := column_name(title)) not in ("", MARK, *columns):
            cells = (row.get(title, "") for row in rows)
            if any(texts := tuple(c if isinstance(c, str) else display(c) for c in cells)):
                columns[name] = texts
    return columns
