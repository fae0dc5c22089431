"""Reading and selecting the rows of a table: a CSV file, an xlsx file or a pandas DataFrame."""

import os
import sys
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Any, Protocol, TypeAlias

from lhdist.errors import InputError
from lhdist.limits import MAX_ERRORS, MAX_TABLE_BYTES
from lhdist.parsing.cells import read_cells
from lhdist.parsing.columns import Cells, TableSchema, plain_title
from lhdist.parsing.context import ParseContext, Row, display, listed, suggestion
from lhdist.parsing.csv_file import Line, Sheet, check_shape, read_csv, trimmed
from lhdist.parsing.dates import Order, date_in, order_shown_by
from lhdist.parsing.encoding import decode, read_bytes
from lhdist.parsing.values import figure_in, is_list, squashed
from lhdist.parsing.xlsx_file import read_workbook

_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_SPLIT_NUMBER = "a number or a list that holds the separator needs quotes around it"


class Frame(Protocol):
    """A stand-in for pandas.DataFrame in annotations, since pandas is slow to import."""

    def reset_index(self, *arguments: Any, **options: Any) -> Any: ...


TableSource: TypeAlias = str | os.PathLike[str] | Frame


@dataclass(frozen=True)
class Table:
    """A header and the lines under it, not yet interpreted. Only a CSV file has a `separator`."""

    name: str
    titles: list[Any]
    lines: list[Line]
    separator: str | None
    preamble: list[list[Any]]  # the cells of the lines above the header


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
    """Find the schema's header, or the line that comes nearest to it, and the lines below."""
    if isinstance(source, str | os.PathLike):
        sheet = _read_file(context.path(source), schema, context)
    else:
        sheet = _read_frame(source)
    if not sheet.lines:
        needs = " and ".join(group[0] for group in schema.needs)
        raise InputError(f"the file is empty; it needs a header with {needs}, and rows under it")
    first = sheet.header(schema)
    titles = sheet.lines[first][1]
    lines = [line for line in sheet.lines[first + 1 :] if _holds_data(line[1], titles)]
    for number, above in sheet.lines[:first]:
        if lines and _looks_like_data(above, lines[0][1]):
            context.warn(name, f"line {number} is above the header, so it is not read")
    return Table(name, titles, lines, sheet.separator, [cells for _, cells in sheet.lines[:first]])


def read_rows(
    table: Table, schema: TableSchema, context: ParseContext, where: Mapping[str, Any] | None = None
) -> Iterator[Row]:
    """Yield the rows that `where` selects.

    `where` maps a column's title to the value, or the list of values, that it must hold. An error
    in the table as a whole is raised, and an error in one row is recorded in the context.
    """
    titles, columns = _columns(table)
    wanted = {_find_column(key, titles, schema): value for key, value in (where or {}).items()}
    positions = schema.positions(titles, columns, table.name, context, used=wanted)
    if not table.lines:
        raise InputError("there are no rows under the header; add at least one")
    selected = _select_rows(wanted, titles, columns, table.name, context)
    cells = {field: columns[i] for field, i in positions.items()}
    percents = {field for field, i in positions.items() if "%" in str(titles[i])}
    values = read_cells(cells, schema, table.separator, percents)
    shifted = _shifted_lines(table, context) if table.separator else set()
    for (number, _), keep, *row in zip(table.lines, selected, *values.values(), strict=True):
        place = f"{table.name}, {'line' if table.separator else 'row'} {number}"
        if len(context.errors) >= MAX_ERRORS:
            context.notes.append(f"{place}: this row and those after it were not checked")
            return
        if number in shifted:
            context.add_error(place, f"there are more cells than titles; {_SPLIT_NUMBER}")
        elif keep:
            given = zip(values, row, strict=True)
            yield Row(place, {field: value for field, value in given if value is not None}, context)


def _read_file(path: Path, schema: TableSchema, context: ParseContext) -> Sheet:
    data = read_bytes(path, MAX_TABLE_BYTES)
    if data.startswith(_ZIP):
        return read_workbook(data, schema)
    if data.startswith(_OLD_OFFICE) or path.suffix.lower() == ".xls":
        raise InputError(
            "an .xls or password-protected workbook can't be read; save it as plain xlsx or CSV"
        )
    if path.suffix.lower() == ".xlsx":
        return read_workbook(data, schema)
    return read_csv(decode(data, str(path), context), schema)


def _read_frame(frame: Any) -> Sheet:
    """Return the titles and then the rows, numbered from 0 as `iloc` numbers them.

    An index counts as a column, unless it has no name and only numbers the rows.
    """
    check_shape(*frame.shape)
    index = frame.index
    if any(index.names) or index.dtype.kind not in "iu":
        unnamed = "date" if index.inferred_type.startswith("date") else ""
        names = [name or unnamed for name in index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)
    titles = [trimmed(" ".join(map(str, t)) if is_list(t) else str(t)) for t in frame.columns]
    values = frame.astype(object).where(frame.notna(), "").to_numpy()
    rows = enumerate([_frame_cell(value) for value in row] for row in values)
    lines = [(number, cells) for number, cells in rows if any(cell != "" for cell in cells)]
    return Sheet([(-1, titles or [""]), *lines])


def _frame_cell(value: Any) -> Any:
    if is_list(value):
        return list(value) or ""
    return trimmed(value) if isinstance(value, str) else value


def _columns(table: Table) -> tuple[list[Any], list[tuple[Any, ...]]]:
    """Return the titles and the cells under each, padded with blanks to the table's size."""
    rows = [table.titles, *(cells for _, cells in table.lines)]
    check_shape(len(rows), max(map(len, rows)))
    columns = list(zip_longest(*rows, fillvalue=""))
    return [column[0] for column in columns], [column[1:] for column in columns]


def _holds_data(cells: list[Any], titles: list[Any]) -> bool:
    """Return False for a repeated header, and for a comment: a lone cell starting with #."""
    comment = str(cells[0]).startswith("#") and all(cell == "" for cell in cells[1:])
    return cells != titles and not comment


def _looks_like_data(cells: list[Any], model: list[Any]) -> bool:
    """Return whether a line starts like a row of data, as after sorting the header too."""

    def shape(line: list[Any]) -> list[tuple[bool, bool]]:
        return [(cell == "", str(cell)[:1].isdigit()) for cell in line[:3]]

    return shape(cells) == shape(model)


def _shifted_lines(table: Table, context: ParseContext) -> set[int]:
    """Return the lines that have a value beyond the last title.

    An unquoted 4,100 between commas shifts the cells after it. If the line's last cell was blank,
    only its length shows the shift, and it gets a warning.
    """
    titles, lines = table.titles, table.lines
    width = max(i for i, title in enumerate(titles, 1) if title)
    usual = max(len(titles), min(len(cells) for _, cells in lines))
    shifted = {number for number, cells in lines if any(cells[width:])}
    if long := [number for number, cells in lines if len(cells) > usual and number not in shifted]:
        problem = f"this line is longer than others; {_SPLIT_NUMBER}"
        context.warn(f"{table.name}, line {long[0]}", problem)
    return shifted


def _find_column(key: str, titles: Cells, schema: TableSchema) -> int:
    """Return the position of the column with this title, or another name for its field."""
    names = [plain_title(key)]
    if field := schema.field(key):
        column = schema.columns[field]
        names += map(plain_title, (field, *column.aliases, *column.loose_names))
    given = [plain_title(title) for title in titles]
    for name in names:
        if name in given:
            return given.index(name)
    remedy = suggestion(key, [str(title) for title in titles[:50] if title != ""])
    raise InputError(f"where selects by {display(key)}, but no column has that title; {remedy}")


def _select_rows(
    wanted: Mapping[int, Any],
    titles: Cells,
    columns: Sequence[Cells],
    name: str,
    context: ParseContext,
) -> list[bool]:
    """Return, for each row, whether it holds a wanted value in every wanted column."""
    selected = [True] * len(columns[0])
    for i, values in wanted.items():
        title, texts = display(titles[i]), [str(cell) for cell in columns[i]]
        cells = dict(zip(texts, columns[i], strict=True))
        orders = set(map(order_shown_by, cells)) - {None}
        order = orders.pop() if len(orders) == 1 else None
        meanings = {text: _meaning(cell, order) for text, cell in cells.items()}
        accepted = {_meaning(value): value for value in (values if is_list(values) else [values])}
        left = [text for text, keep in zip(texts, selected, strict=True) if keep]
        found = {meanings[text] for text in left}
        if absent := [value for meaning, value in accepted.items() if meaning not in found]:
            problem = f"where asks for {listed(absent)} under {title}, but the rows have"
            if len(absent) == len(accepted):
                raise InputError(f"{problem} {listed(left)}; choose from those")
            context.warn(name, f"{problem} {listed(left)}; check the spelling")
        if "" not in accepted and (blanks := left.count("")):
            problem = f"where leaves out the rows that are blank under {title}, {blanks:,} in all"
            context.warn(name, f'{problem}; fill them in, or add "" to the values to keep them')
        selected = [
            keep and meanings[text] in accepted for text, keep in zip(texts, selected, strict=True)
        ]
    return selected


def _meaning(value: Any, order: Order | None = None) -> Hashable:
    """Return a value for comparison: a date, a number, or text without case and spacing."""
    with suppress(InputError):
        if day := date_in(value, order):
            return day
        number = figure_in(str(value), ".")
        if number is not None:
            return number
    return squashed(str(value))
