"""Reading and selecting the rows of a table: a CSV file, an xlsx file or a pandas DataFrame."""

import os
import sys
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from itertools import zip_longest
from pathlib import Path
from typing import Any, Protocol, TypeAlias

from lhdist.errors import InputError
from lhdist.limits import MAX_ERRORS
from lhdist.parsing.cells import read_cells
from lhdist.parsing.columns import TableSchema, missing_column_error, plain_title
from lhdist.parsing.context import ParseContext, Row, display
from lhdist.parsing.csv_file import Line, check_shape
from lhdist.parsing.date_order import order_of_cells, order_of_text
from lhdist.parsing.dates import Order
from lhdist.parsing.headers import HeaderSearch, is_value
from lhdist.parsing.lines import lines_of_data, looks_like_data
from lhdist.parsing.row_count import RowCount
from lhdist.parsing.selection import find_column, no_column_error, select_rows
from lhdist.parsing.sheets import read_file, read_frame
from lhdist.parsing.symbols import contract_in
from lhdist.parsing.underlyings import underlying_of
from lhdist.parsing.vendors import Layout

_SPLIT_NUMBER = "a number or a list that holds the separator needs quotes around it"
_SATURDAY, _SUNDAY = 5, 6


class Frame(Protocol):
    """A stand-in for pandas.DataFrame in annotations, since pandas is slow to import."""

    def reset_index(self, *arguments: Any, **options: Any) -> Any: ...


TableSource: TypeAlias = str | os.PathLike[str] | Frame


@dataclass(frozen=True)
class Table:
    """A header and the lines under it, not yet interpreted.

    Attributes
    ----------
    name, file_name
        How messages refer to it, and the name of its file without the folder, if it has one.
    written, titles
        The titles as the table has them, and what they are taken for.
    preamble
        The cells of the lines above the header.
    separator
        That of a CSV file.
    count
        The account of its rows, in which those of `lines` are still to be entered.
    has_lone_value
        Whether its values are in a column whose title doesn't say what they are.
    """

    name: str
    file_name: str
    written: list[Any]
    titles: list[Any]
    lines: list[Line]
    preamble: list[list[Any]]
    separator: str | None
    layout: Layout
    count: RowCount
    has_lone_value: bool

    @cached_property
    def date_order(self) -> tuple[Order | None, str]:
        """Whether dates have their day or their month first, and what shows it."""
        order = self.layout.order
        cells = (cell for _, line in self.lines for cell in line)
        title = " ".join(str(cell) for line in self.preamble for cell in line)
        evidence: dict[str, set[Order]] = {
            "other dates in the table show": order_of_cells(cells) or order_of_text(title),
            "the file's name shows": order_of_text(self.file_name),
            f"in {self.layout.vendor}'s files": {order} if order else set(),
        }
        for source, orders in evidence.items():
            if orders:
                return orders.pop() if len(orders) == 1 else None, source
        return None, ""

    def settled_order(self, context: ParseContext) -> Order | None:
        """Return the order for dates that could have either, and say where it comes from."""
        order, source = self.date_order
        if order:
            context.remark(self.name, f"dates such as 03/04/2027 have the {order}, as {source}")
        return order


def is_frame(value: object) -> bool:
    pandas = sys.modules.get("pandas")  # If pandas is not imported, there is no DataFrame.
    return pandas is not None and isinstance(value, pandas.DataFrame)


def is_table(source: object) -> bool:
    return isinstance(source, str | os.PathLike) or is_frame(source)


def table_name(source: object, key: str, context: ParseContext) -> str:
    """Return how messages refer to a table: by its path, or else by the key that holds it."""
    return (
        str(context.path(source)) if isinstance(source, str | os.PathLike) else context.place(key)
    )


def open_table(source: TableSource, name: str, schema: TableSchema, context: ParseContext) -> Table:
    """Find the schema's header and the lines below it, or refuse a table that has none."""
    search, file_name = HeaderSearch(schema, context.columns), ""
    if isinstance(source, str | os.PathLike):
        sheet, file_name = read_file(context.path(source), search.fit, context), Path(source).name
    else:
        sheet = read_frame(source, schema.is_by_ticker)
    if not sheet.lines:
        needs = " and ".join(group[0] for group in schema.needs)
        raise InputError(f"the file is empty; it needs a header with {needs}, and rows under it")
    sheet = search.with_one_header(sheet)
    header = search.best(sheet)
    above, below = sheet.lines[: header.position], sheet.lines[header.position + 1 :]
    written = sheet.lines[header.position][1]
    context.columns.used.update(header.keys)
    if not header.fit[0]:
        raise missing_column_error(schema.lacks(header.titles, loosely=True)[0], written)
    assert not sheet.is_cut

    renamed = [cell for cell, title in zip(written, header.titles, strict=True) if cell != title]
    if any(map(is_value, renamed)) and not any(map(schema.field, written)):
        # There is no header, and the columns are known by their positions alone.
        below = sheet.lines[header.position :]
        written = [""] * len(written)
        header = replace(header, titles=[t if schema.field(t) else "" for t in header.titles])
    elif header.lone is not None:
        context.remark(name, f"{display(written[header.lone])} is read as the {schema.lone_value}")
    count = RowCount(len(above) + len(below), left_out=Counter(["above the header"] * len(above)))
    lines = lines_of_data(below, written, count)
    for number, cells in above:
        if lines and looks_like_data(cells, lines[0][1]):
            context.warn(name, f"line {number} is above the header, so it is not read")
    preamble = [cells for _, cells in above]
    return Table(
        name,
        file_name,
        written,
        header.titles,
        lines,
        preamble,
        sheet.separator,
        header.layout,
        count,
        has_lone_value=header.lone is not None,
    )


def read_rows(
    table: Table,
    schema: TableSchema,
    context: ParseContext,
    where: Mapping[str, Any] | None = None,
    optional: Collection[str] = (),
    is_kept: Callable[[str], bool] = lambda title: False,
) -> Iterator[Row]:
    """Yield the rows that `where` selects, and account for every row in `context.row_counts`.

    `where` maps a column's title to the value, or the list of values, that it must hold. The
    table need not have the columns of its `optional` keys. An error in the table as a whole is
    raised, and an error in one row is recorded in the context. A column that holds no field is
    among each row's `others` if its title `is_kept`.
    """
    written, titles, columns = _columns(table)
    _add_underlyings(written, titles, columns, schema, context)
    wanted = {}
    for key, values in (where or {}).items():
        if (position := find_column(key, written, titles, schema)) is not None:
            wanted[position] = values
        elif key not in optional:
            raise no_column_error(key, written)
    positions = schema.positions(written, titles, columns, table.name, context, used=wanted)
    if not table.lines:
        raise InputError("there are no rows under the header; add at least one")
    selected = select_rows(wanted, written, columns, table.name, context)
    cells = read_cells(
        {field: columns[i] for field, i in positions.items()},
        schema,
        table.separator,
        {field for field, i in positions.items() if "%" in str(written[i])},
        lambda: table.settled_order(context),
    )
    _report_timestamps(cells.timestamps, table.name, context)
    shifted = _shifted_lines(table, context) if table.separator else set()
    count = context.row_counts[table.name] = replace(table.count, left_out=+table.count.left_out)
    kept = {
        str(title): column
        for i, (title, column) in enumerate(zip(table.written, columns, strict=False))
        if i not in positions.values() and is_kept(str(title))
    }
    lines = zip(table.lines, selected, *cells.values.values(), strict=True)
    for index, ((number, _), keep, *row) in enumerate(lines):
        place = f"{table.name}, {'line' if table.separator else 'row'} {number}"
        if len(context.errors) >= MAX_ERRORS:
            context.notes.append(f"{place}: this row and those after it were not checked")
            return
        if number in shifted:
            context.add_error(place, f"there are more cells than titles; {_SPLIT_NUMBER}")
            count.left_out["with errors"] += 1
        elif keep:
            count.read += 1
            given = {k: v for k, v in zip(cells.values, row, strict=True) if v is not None}
            others = {title: column[index] for title, column in kept.items()}
            yield Row(place, given, context, count=count, others=others)
        else:
            count.left_out["not selected"] += 1
    count.check()


def _columns(table: Table) -> tuple[list[Any], list[Any], list[tuple[Any, ...]]]:
    """Return both kinds of title and the cells under each, padded to the table's size."""
    rows = [table.written, table.titles, *(cells for _, cells in table.lines)]
    check_shape(len(rows) - 1, max(map(len, rows)))
    columns = list(zip_longest(*rows, fillvalue=""))
    return [c[0] for c in columns], [c[1] for c in columns], [c[2:] for c in columns]


def _add_underlyings(
    written: list[Any],
    titles: list[Any],
    columns: list[tuple[Any, ...]],
    schema: TableSchema,
    context: ParseContext,
) -> None:
    """Give a table of option symbols a column of their underlyings, unless it has one."""
    ignored = set(map(plain_title, context.ignore_columns))
    meanings = [schema.fields_named(title) for title in titles]
    if any("underlying" in fields and "contract" not in fields for fields in meanings):
        return
    for fields, title, cells in zip(meanings, written, columns, strict=True):
        if "contract" in fields and plain_title(title) not in ignored:
            contracts = [contract_in(str(cell)) for cell in cells]
            if any(contracts):
                written.append("underlying")
                titles.append("underlying")
                columns.append(tuple(underlying_of(c.root) if c else "" for c in contracts))
                return


def _report_timestamps(days: set[date], name: str, context: ParseContext) -> None:
    weekdays = {day.weekday() for day in days}
    if _SUNDAY in weekdays and _SATURDAY not in weekdays:
        context.warn(
            name,
            "timestamps are read as dates in UTC, and some fall on a Sunday, so they may all be a "
            "day early; give the market's own dates",
        )
    elif days:
        context.remark(name, "timestamps are read as dates in UTC")


def _shifted_lines(table: Table, context: ParseContext) -> set[int]:
    """Return the lines that have a value beyond the last title.

    An unquoted 4,100 between commas shifts the cells after it. If the line's last cell was blank,
    only its length shows the shift, and it gets a warning.
    """
    titles, lines = table.written, table.lines
    width = max((i for i, title in enumerate(titles, 1) if title), default=len(titles))
    usual = max(len(titles), min(len(cells) for _, cells in lines))
    shifted = {number for number, cells in lines if any(cells[width:])}
    if long := [number for number, cells in lines if len(cells) > usual and number not in shifted]:
        problem = f"this line is longer than others; {_SPLIT_NUMBER}"
        context.warn(f"{table.name}, line {long[0]}", problem)
    return shifted
