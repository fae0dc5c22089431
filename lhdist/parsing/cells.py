"""Converting a table's cells to values, in the notation that the table as a whole uses."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, TypeVar

from lhdist.errors import InputError
from lhdist.parsing.columns import TableSchema
from lhdist.parsing.context import Unreadable, display
from lhdist.parsing.dates import Order, date_in, length_in, order_shown_by
from lhdist.parsing.values import Percent, decimal_marks_in, figure_in

T = TypeVar("T")

_BLANKS = {"-", "–", "—", "n/a", "na", "null", "none"}
_MONTH_AND_YEAR = re.compile(r"0\d/\d+|\d\d?/20\d\d")


def read_cells(
    table: Mapping[str, Sequence[Any]],
    schema: TableSchema,
    separator: str | None,
    percents: set[str],
) -> dict[str, list[Any]]:
    """Return each field's cells as values, with None for a blank.

    `percents` are the fields that have a percent sign in their title.
    """
    kinds = {field: schema.columns[field].kind for field in table}
    items = {
        field: {item for cell in _texts(cells) for item in _items(cell, kinds[field])}
        for field, cells in table.items()
        if kinds[field] not in ("label", "word", "flag")
    }
    mark = _decimal_mark(set().union(*items.values()), separator)
    values = {}
    for field, cells in table.items():
        order = _only({order_shown_by(item) for item in items.get(field, ())} - {None})
        # A dash in a column of quantities is an accountant's zero, while a blank means 1.
        reader = _CellReader(kinds[field], mark, order, field in percents, field != "quantity")
        known = {text: reader.read(text) for text in _texts(cells)}
        cells = _without_swapped_dates(cells) if order else cells
        values[field] = [known[c] if isinstance(c, str) else reader.read(c) for c in cells]
    return values


@dataclass(frozen=True)
class _CellReader:
    kind: str
    mark: str | None
    order: Order | None
    in_percent: bool
    dash_is_blank: bool

    def read(self, cell: Any) -> Any:
        if self.kind == "label":
            return (display(cell) if isinstance(cell, float) else str(cell)) or None
        if not isinstance(cell, str):
            return self._scaled(cell)
        if not cell or (self.dash_is_blank and cell.lower() in _BLANKS):
            return None
        if self.kind in ("word", "flag"):
            return cell
        try:
            values = [self._item(item) for item in _items(cell, self.kind)]
        except InputError as error:
            return Unreadable(cell, str(error))
        return values[0] if len(values) == 1 and not cell.startswith("[") else values

    def _item(self, text: str) -> Any:
        """Return a date or a number. Other text is left to the field's own parser."""
        if self.kind in ("time", "schedule"):
            if day := date_in(text, self.order):
                return day
            if _MONTH_AND_YEAR.fullmatch(text):
                raise InputError(f"{display(text)} looks like part of a date; give the whole date")
        number = figure_in(text, self.mark)
        return text if number is None else self._scaled(number)

    def _scaled(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self._scaled(item) for item in value]
        return Percent.of(value) if self.in_percent and type(value) in (int, float) else value


def _texts(cells: Sequence[Any]) -> set[str]:
    return {cell for cell in cells if isinstance(cell, str)}


def _items(cell: str, kind: str) -> list[str]:
    """Split a cell that may hold a list. Spaces separate items only in a schedule."""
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
