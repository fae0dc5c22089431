"""Converting a table's cells to values, in the notation that the table as a whole uses."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Any, TypeVar

from lhdist.errors import InputError
from lhdist.parsing.columns import TableSchema
from lhdist.parsing.context import Unreadable, display
from lhdist.parsing.dates import (
    Order,
    date_in,
    is_ambiguous,
    length_in,
    order_shown_by,
    timestamp_date,
    without_clock,
)
from lhdist.parsing.values import Percent, decimal_marks_in, figure_in

T = TypeVar("T")

_BLANKS = {"-", "--", "–", "—", ".", "n/a", "n.a.", "na", "<na>", "nan", "nat", "null", "none"}
_FAILED_LOOK_UPS = {"#n/a", "#n/a n/a"}
_TIMED_KINDS = ("time", "day", "schedule")
_MONTH_AND_YEAR = re.compile(r"0\d/\d+|\d\d?/20\d\d")
_LAST_SHORT_YEAR = 2068  # As in POSIX, 69 stands for 1969.


@dataclass
class CellValues:
    """Each field's cells as values, with None for a blank, and the dates read from timestamps."""

    values: dict[str, list[Any]] = field(default_factory=dict)
    timestamps: set[date] = field(default_factory=set)


def read_cells(
    table: Mapping[str, Sequence[Any]],
    schema: TableSchema,
    separator: str | None,
    percents: set[str],
    table_order: Callable[[], Order | None],
) -> CellValues:
    """Read the cells of each field.

    `percents` are the fields that have a percent sign in their title. `table_order` is asked for
    the order of day and month only if a column's own dates leave it open.
    """
    kinds = {name: schema.columns[name].kind for name in table}
    items = {
        name: {item for cell in _texts(cells) for item in _items(cell, kinds[name])}
        for name, cells in table.items()
        if kinds[name] not in ("label", "word", "flag")
    }
    mark = _decimal_mark(set().union(*items.values()), separator)
    blanks = _BLANKS | _FAILED_LOOK_UPS if schema.has_gaps else _BLANKS
    result = CellValues()
    for name, cells in table.items():
        dates = items[name] if kinds[name] in _TIMED_KINDS else ()
        shown = {order for text in dates if (order := order_shown_by(text))}
        order = table_order() if not shown and any(map(is_ambiguous, dates)) else _only(shown)
        # A dash in a column of quantities is an accountant's zero, while a blank means 1.
        own_blanks = set() if name == "quantity" else blanks
        reader = _CellReader(
            kinds[name], mark, order, name in percents, own_blanks, result.timestamps
        )
        known = {text: reader.read(text) for text in _texts(cells)}
        cells = _without_swapped_dates(cells) if len(shown) == 1 else cells
        result.values[name] = [known[c] if isinstance(c, str) else reader.read(c) for c in cells]
    return result


@dataclass(frozen=True)
class _CellReader:
    kind: str
    mark: str | None
    order: Order | None
    in_percent: bool
    blanks: set[str]
    timestamps: set[date]

    def read(self, cell: Any) -> Any:
        if self.kind == "label":
            return (display(cell) if isinstance(cell, float) else str(cell)) or None
        if isinstance(cell, datetime) and self.kind == "day":
            return cell.date()
        if isinstance(cell, str) and (not cell or cell.lower() in self.blanks):
            return None
        try:
            if not isinstance(cell, str):
                return self._value(cell)
            if self.kind in ("word", "flag"):
                return cell
            values = [self._item(item) for item in _items(cell, self.kind)]
        except InputError as error:
            return Unreadable(str(cell), str(error))
        return values[0] if len(values) == 1 and not cell.startswith("[") else values

    def _item(self, text: str) -> Any:
        """Return a date or a number. Other text is left to the field's own parser."""
        if self.kind in _TIMED_KINDS:
            if day := date_in(text, self.order):
                is_old = self.kind == "day" and day.year > _LAST_SHORT_YEAR
                return day.replace(day.year - 100) if is_old and str(day.year) not in text else day
            if _MONTH_AND_YEAR.fullmatch(text):
                raise InputError(f"{display(text)} looks like part of a date; give the whole date")
        number = figure_in(text, self.mark)
        return text if number is None else self._value(number)

    def _value(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self._value(item) for item in value]
        if type(value) not in (int, float):
            return value
        if self.kind in _TIMED_KINDS and (day := timestamp_date(value)):
            self.timestamps.add(day)
            return day
        if self.kind in _TIMED_KINDS and (day := date_in(value)):
            return day
        return Percent.of(value) if self.in_percent else value


def _texts(cells: Sequence[Any]) -> set[str]:
    return {cell for cell in cells if isinstance(cell, str)}


def _items(cell: str, kind: str) -> list[str]:
    """Split a cell that may hold a list. Spaces separate items only in a schedule."""
    if kind == "day":
        return [without_clock(cell)]
    if cell.startswith("[") and cell.endswith("]"):
        cell = cell[1:-1]
    items = re.split(r"[;|]|,\s" if kind == "numbers" else "[;|]", cell)
    if kind == "schedule" and len(items) == 1 and not _is_one_time(cell):
        items = re.split(r",?\s+", cell)
    return [item.strip() for item in items if item.strip()]


def _is_one_time(text: str) -> bool:
    """Return whether a text is a single tenor or date, such as 15 Jan 2027."""
    try:
        return length_in(text) is not None or date_in(text) is not None
    except InputError:
        return True


def _without_swapped_dates(cells: Sequence[Any]) -> Sequence[Any]:
    """Make the date cells unreadable in a column that also has dates as text.

    A spreadsheet that expects the month first leaves 15/01/2027 as text, and swaps the day and the
    month of 05/01/2027. A date cell with a day above 12 proves that this has not happened.
    """
    if any(isinstance(cell, date) and cell.day > 12 for cell in cells):
        return cells
    reason = (
        "other dates of this column are text, so the spreadsheet may have swapped the day and "
        "month of this one; type them all with the year first, as in 2027-01-15"
    )
    return [Unreadable(str(cell), reason) if isinstance(cell, date) else cell for cell in cells]


def _decimal_mark(items: set[str], separator: str | None) -> str | None:
    """Return the one decimal mark that the numbers show. Commas as separators imply a point."""
    marks = set().union(*map(decimal_marks_in, items))
    if not marks and separator == "," and not any("," in item for item in items):
        return "."
    return _only(marks)


def _only(choices: set[T]) -> T | None:
    return next(iter(choices)) if len(choices) == 1 else None
