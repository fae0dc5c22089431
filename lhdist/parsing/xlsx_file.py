"""Reading the cells of an xlsx workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable
from datetime import date
from typing import Any

from lhdist.errors import InputError
from lhdist.limits import MAX_MERGED_CELLS, MAX_TABLE_BYTES
from lhdist.parsing.context import Unreadable
from lhdist.parsing.csv_file import Fit, Line, Sheet, check_shape, trimmed
from lhdist.parsing.values import Percent

_Cells = dict[tuple[int, int], Any]

_LITERAL = re.compile(r'"[^"]*"|\\.|_.')  # the parts of a number format that only decorate
_YEAR = re.compile("[yeb]")  # e and b give the year of an era, as in Japan and Thailand

# Excel's built-in formats for Chinese, Japanese and Korean dates, which openpyxl doesn't know.
# A typed fraction such as 1/12 gets one of those that show only the month and the day.
_EAST_ASIAN_DATES = {*range(27, 32), *range(34, 37), *range(50, 59)}
_EAST_ASIAN_MONTH_AND_DAY = {35, 56, 58}

_STRICT = b"purl.oclc.org/ooxml/spreadsheetml"
_UNCALCULATED = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)|calcOnSave=["'](?:0|false)""")
_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")


def read_workbook(data: bytes, fit: Callable[[Sheet], Fit]) -> Sheet:
    """Return the one visible sheet that has the wanted header."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and the like
            sheets = _visible_sheets(data)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(
            f"this is not a readable xlsx workbook ({error}); save it again as xlsx or CSV"
        ) from None
    best = max((fit(sheet)[0] for sheet in sheets), default=0)
    fitting = [repr(sheet.title) for sheet in sheets if best and fit(sheet)[0] == best]
    if len(fitting) > 1:
        raise InputError(
            f"the sheets {' and '.join(fitting)} each hold such a table; "
            "hide or remove all but the one to read"
        )
    filled = (sheet for sheet in sheets if sheet.lines)
    return max(filled, key=fit, default=Sheet([]))


def _check_archive(archive: zipfile.ZipFile) -> None:
    """Refuse a workbook that openpyxl would be too slow on, or would misread as empty."""
    from openpyxl.utils import range_boundaries

    if sum(part.file_size for part in archive.infolist()) > MAX_TABLE_BYTES:
        raise InputError(
            f"unzipped, the workbook is larger than the limit of {MAX_TABLE_BYTES / 1e6:g} MB; "
            "save the one sheet that is needed as CSV"
        )
    if _STRICT in _part(archive, "xl/workbook.xml"):
        raise InputError(
            "the workbook is saved as Strict Open XML, which can't be read; "
            'save it as an ordinary "Excel Workbook" or as CSV'
        )
    merged = 0
    for name in archive.namelist():
        for cells in _MERGED.findall(archive.read(name)) if "worksheets/" in name else ():
            left, top, right, bottom = range_boundaries(cells.decode())
            merged += abs((right - left + 1) * (bottom - top + 1))
    if merged > MAX_MERGED_CELLS:
        raise InputError(
            f"the workbook is past the limit of {MAX_MERGED_CELLS:,} merged cells; unmerge them"
        )


def _part(archive: zipfile.ZipFile, name: str) -> bytes:
    return archive.read(name) if name in archive.namelist() else b""


def _visible_sheets(data: bytes) -> list[Sheet]:
    from openpyxl import load_workbook  # It is slow to import, and seldom needed.

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _check_archive(archive)
        calculated = not _UNCALCULATED.search(_part(archive, "xl/workbook.xml"))
    results = None
    sheets = []
    for sheet in load_workbook(io.BytesIO(data)).worksheets:
        if sheet.sheet_state != "visible":
            continue
        # iter_rows would create every empty cell up to the last formatted one.
        cells = {at: cell for at, cell in sheet._cells.items() if cell.value is not None}
        values = {at: _value(cell) for at, cell in cells.items()}
        if formulas := {at: cell for at, cell in cells.items() if cell.data_type == "f"}:
            results = results or load_workbook(io.BytesIO(data), data_only=True)
            values |= _saved_results(formulas, results[sheet.title], calculated)
        for merged in sheet.merged_cells.ranges:
            top, column = merged.min_row, merged.min_col
            for row in range(top, merged.max_row + 1):
                values[row, column] = values.get((top, column), "")
        sheets.append(Sheet(_lines(values), title=sheet.title))
    return sheets


def _saved_results(formulas: _Cells, results: Any, calculated: bool) -> _Cells:
    """Return the saved result of each formula.

    A program that doesn't calculate saves no result, or else saves 0 for every formula and marks
    the workbook as not yet `calculated`.
    """
    saved = {at: results.cell(*at) for at in formulas}
    placeholders = not calculated and all(cell.value == 0 for cell in saved.values())
    reason = "has no saved result; open the workbook in a spreadsheet and save it, or type a value"
    return {
        at: Unreadable(str(formulas[at].value), f"the formula {formulas[at].value} {reason}")
        if placeholders or (cell.value is None and cell.data_type == "n")
        else _value(cell)
        for at, cell in saved.items()
    }


def _value(cell: Any) -> Any:
    """Return a cell's value, read as a percentage, a date or an id if its format says so."""
    value = cell.value
    if value is None or isinstance(value, str):
        return trimmed(value or "")
    form = _LITERAL.sub("", cell.number_format).lower()
    shows_year = bool(_YEAR.search(re.sub(r"\[.*?\]", "", form)))
    if cell._style and cell._style.numFmtId in _EAST_ASIAN_DATES and _is_day_number(value):
        from openpyxl.utils.datetime import from_excel

        value = from_excel(value, cell.parent.parent.epoch)
        like_fraction = value.month < value.day <= 12
        shows_year = not (like_fraction and cell._style.numFmtId in _EAST_ASIAN_MONTH_AND_DAY)
    if isinstance(value, date) and not shows_year:
        return Unreadable(
            str(value),
            f"{value:%d %b} is a date shown without its year, which is what a spreadsheet makes "
            "of a fraction such as 1/12; type a tenor such as 1M, or the full date",
        )
    if isinstance(value, int | float) and "%" in form:
        return Percent(value)
    if isinstance(value, int) and re.fullmatch("00+", form):
        return str(value).zfill(len(form))
    return value


def _is_day_number(value: Any) -> bool:
    return type(value) in (int, float) and 1 <= value < 1e6


def _lines(values: _Cells) -> list[Line]:
    filled = [at for at, value in values.items() if value != ""]
    check_shape(len({row for row, _ in filled}), max((column for _, column in filled), default=0))
    rows: dict[int, list[Any]] = {}
    for (row, column), value in sorted(values.items()):
        if value != "":
            cells = rows.setdefault(row, [])
            cells.extend([""] * (column - 1 - len(cells)) + [value])
    return list(rows.items())
