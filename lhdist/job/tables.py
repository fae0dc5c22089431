"""The rows of a table: a CSV or xlsx file, or a pandas DataFrame."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Any, TypeAlias

from lhdist.errors import InputError
from lhdist.job.cells import read_cells
from lhdist.job.columns import Layout
from lhdist.job.files import decode, read_bytes
from lhdist.job.frames import Frame, is_frame, read_frame
from lhdist.job.reading import Reading
from lhdist.job.rows import Row
from lhdist.job.selection import find_column, select_rows
from lhdist.job.sheets import Line, Sheet, check_shape, read_csv
from lhdist.job.workbook import read_workbook
from lhdist.limits import MAX_FAULTS, MAX_TABLE_BYTES

TableSource: TypeAlias = str | os.PathLike[str] | Frame

_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_SPLIT_NUMBER = "a number or a list that holds the separator needs quotes around it"


@dataclass(frozen=True)
class Table:
    """A header and the lines under it, not yet interpreted. Only a CSV file has a `separator`."""

    name: str
    titles: list[Any]
    lines: list[Line]
    separator: str | None


def is_table(source: object) -> bool:
    return isinstance(source, str | os.PathLike) or is_frame(source)


def table_name(source: object, key: str, reading: Reading) -> str:
    """How messages refer to a table: by its path, or else by the key that holds it."""
    return (
        str(reading.path(source)) if isinstance(source, str | os.PathLike) else reading.place(key)
    )


def open_table(source: TableSource, name: str, layout: Layout, reading: Reading) -> Table:
    """Find the layout's header, or the line that comes nearest to it, and the lines under it."""
    if isinstance(source, str | os.PathLike):
        sheet = _read_file(reading.path(source), layout, reading)
    else:
        sheet = read_frame(source)
    if not sheet.lines:
        needs = " and ".join(group[0] for group in layout.needs)
        raise InputError(f"the file is empty; it needs a header with {needs}, and rows under it")
    first = sheet.header(layout)
    titles = sheet.lines[first][1]
    lines = [line for line in sheet.lines[first + 1 :] if _holds_data(line[1], titles)]
    for number, above in sheet.lines[:first]:
        if lines and _looks_like_data(above, lines[0][1]):
            reading.warn(name, f"line {number} is above the header, so it is not read")
    return Table(name, titles, lines, sheet.separator)


def read_rows(
    table: Table, layout: Layout, reading: Reading, where: Mapping[str, Any] | None = None
) -> Iterator[Row]:
    """The rows that `where` selects. A fault of the whole table is raised, and one of a row noted.

    `where` maps the title of a column to the value, or the list of values, that it must hold.
    """
    titles, columns = _columns(table)
    wanted = {find_column(key, titles, layout): value for key, value in (where or {}).items()}
    positions = layout.positions(titles, columns, table.name, reading, used=wanted)
    if not table.lines:
        raise InputError("there are no rows under the header; add at least one")
    selected = select_rows(wanted, titles, columns, table.name, reading)
    cells = {field: columns[i] for field, i in positions.items()}
    percents = {field for field, i in positions.items() if "%" in str(titles[i])}
    values = read_cells(cells, layout, table.separator, percents)
    shifted = _shifted_lines(table, reading) if table.separator else set()
    for (number, _), keep, *row in zip(table.lines, selected, *values.values(), strict=True):
        place = f"{table.name}, {'line' if table.separator else 'row'} {number}"
        if len(reading.faults) >= MAX_FAULTS:
            reading.notes.append(f"{place}: this row and those after it were not checked")
            return
        if number in shifted:
            reading.fault(place, f"there are more cells than titles; {_SPLIT_NUMBER}")
        elif keep:
            given = zip(values, row, strict=True)
            yield Row(place, {field: value for field, value in given if value is not None}, reading)


def _read_file(path: Path, layout: Layout, reading: Reading) -> Sheet:
    data = read_bytes(path, MAX_TABLE_BYTES)
    if data.startswith(_ZIP):
        return read_workbook(data, layout)
    if data.startswith(_OLD_OFFICE) or path.suffix.lower() == ".xls":
        raise InputError(
            "an .xls or password-protected workbook can't be read; save it as plain xlsx or CSV"
        )
    if path.suffix.lower() == ".xlsx":
        return read_workbook(data, layout)
    return read_csv(decode(data, str(path), reading), layout)


def _columns(table: Table) -> tuple[list[Any], list[tuple[Any, ...]]]:
    """The titles and the cells under each, padded with blanks to the size of the whole table."""
    rows = [table.titles, *(cells for _, cells in table.lines)]
    check_shape(len(rows), max(map(len, rows)))
    columns = list(zip_longest(*rows, fillvalue=""))
    return [column[0] for column in columns], [column[1:] for column in columns]


def _holds_data(cells: list[Any], titles: list[Any]) -> bool:
    """False for a repeat of the header, and for a comment: a lone cell that starts with #."""
    comment = str(cells[0]).startswith("#") and all(cell == "" for cell in cells[1:])
    return cells != titles and not comment


def _looks_like_data(cells: list[Any], model: list[Any]) -> bool:
    """Whether a line starts like a row of data, as when the header was sorted with the rows."""

    def shape(line: list[Any]) -> list[tuple[bool, bool]]:
        return [(cell == "", str(cell)[:1].isdigit()) for cell in line[:3]]

    return shape(cells) == shape(model)


def _shifted_lines(table: Table, reading: Reading) -> set[int]:
    """The lines with a value past the last title, as a bare 4,100 between commas leaves them.

    If the last cell was blank, such a line only stands out by its length, and gets a warning.
    """
    titles, lines = table.titles, table.lines
    width = max(i for i, title in enumerate(titles, 1) if title)
    usual = max(len(titles), min(len(cells) for _, cells in lines))
    shifted = {number for number, cells in lines if any(cells[width:])}
    if long := [number for number, cells in lines if len(cells) > usual and number not in shifted]:
        problem = f"this line is longer than others; {_SPLIT_NUMBER}"
        reading.warn(f"{table.name}, line {long[0]}", problem)
    return shifted
