"""The rows of a CSV or xlsx file."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from lhdist.errors import InputError
from lhdist.job.cells import read_cells
from lhdist.job.columns import Layout
from lhdist.job.files import decode, read_bytes
from lhdist.job.reading import Reading
from lhdist.job.rows import Row
from lhdist.job.sheets import Line, Sheet, read_csv
from lhdist.job.workbook import read_workbook

_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_SPLIT_NUMBER = "a number or a list that holds the separator needs quotes around it"


def read_table(path: Path, layout: Layout, reading: Reading) -> Iterator[Row]:
    """The rows under the header. A fault of the whole file is raised, and one of a row noted."""
    sheet = _read_sheet(path, layout, reading)
    if not sheet.lines:
        needs = " and ".join(group[0] for group in layout.needs)
        raise InputError(f"the file is empty; it needs a header with {needs}, and rows under it")
    first = sheet.header(layout)
    titles = sheet.lines[first][1]
    positions = layout.positions(titles, str(path), reading)
    lines = [line for line in sheet.lines[first + 1 :] if _holds_data(line[1], titles)]
    if not lines:
        raise InputError("there are no rows under the header; add at least one")
    for number, above in sheet.lines[:first]:
        if _looks_like_data(above, lines[0][1]):
            reading.warn(str(path), f"line {number} is above the header, so it is not read")

    cells = {
        field: [cells[i] if i < len(cells) else "" for _, cells in lines]
        for field, i in positions.items()
    }
    percents = {field for field, i in positions.items() if "%" in titles[i]}
    columns = read_cells(cells, layout, sheet.separator, percents)
    shifted = _shifted_lines(lines, titles, path, reading) if sheet.separator else set()
    for (number, _), *values in zip(lines, *columns.values(), strict=True):
        place = f"{path}, {'line' if sheet.separator else 'row'} {number}"
        if number in shifted:
            reading.fault(place, f"there are more cells than titles; {_SPLIT_NUMBER}")
        else:
            given = zip(columns, values, strict=True)
            yield Row(place, {field: value for field, value in given if value is not None}, reading)


def _read_sheet(path: Path, layout: Layout, reading: Reading) -> Sheet:
    data = read_bytes(path)
    if data.startswith(_ZIP):
        return read_workbook(data, layout)
    if data.startswith(_OLD_OFFICE) or path.suffix.lower() == ".xls":
        raise InputError(
            "an .xls or password-protected workbook can't be read; save it as plain xlsx or CSV"
        )
    if path.suffix.lower() == ".xlsx":
        return read_workbook(data, layout)
    return read_csv(decode(data, str(path), reading), layout)


def _holds_data(cells: list[Any], titles: list[Any]) -> bool:
    """False for a repeat of the header, and for a comment: a lone cell that starts with #."""
    comment = str(cells[0]).startswith("#") and all(cell == "" for cell in cells[1:])
    return cells != titles and not comment


def _looks_like_data(cells: list[Any], model: list[Any]) -> bool:
    """Whether a line starts like a row of data, as when the header was sorted with the rows."""

    def shape(line: list[Any]) -> list[tuple[bool, bool]]:
        return [(cell == "", str(cell)[:1].isdigit()) for cell in line[:3]]

    return shape(cells) == shape(model)


def _shifted_lines(lines: list[Line], titles: list[Any], path: Path, reading: Reading) -> set[int]:
    """The lines with a value past the last title, as a bare 4,100 between commas leaves them.

    If the last cell was blank, such a line only stands out by its length, and gets a warning.
    """
    width = max(i for i, title in enumerate(titles, 1) if title)
    usual = max(len(titles), min(len(cells) for _, cells in lines))
    shifted = {number for number, cells in lines if any(cells[width:])}
    if long := [number for number, cells in lines if len(cells) > usual and number not in shifted]:
        reading.warn(f"{path}, line {long[0]}", f"this line is longer than others; {_SPLIT_NUMBER}")
    return shifted
