"""The cells of an xlsx workbook."""

import io
import re
import warnings
from datetime import date
from typing import Any

from lhdist.errors import InputError
from lhdist.job.columns import Layout
from lhdist.job.rows import Unreadable
from lhdist.job.sheets import Line, Sheet, trimmed
from lhdist.job.values import Percent

_Cells = dict[tuple[int, int], Any]

_LITERAL = re.compile(r'"[^"]*"|\\.|_.')  # the parts of a number format that only decorate


def read_workbook(data: bytes, layout: Layout) -> Sheet:
    """The one visible sheet that has the layout's header."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and the like
            sheets = _visible_sheets(data)
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(
            f"this is not a readable xlsx workbook ({error}); save it again as xlsx or CSV"
        ) from None
    fitting = [repr(sheet.title) for sheet in sheets if sheet.fit(layout)[0]]
    if len(fitting) > 1:
        raise InputError(
            f"the sheets {' and '.join(fitting)} each hold such a table; "
            "hide or remove all but the one to read"
        )
    filled = (sheet for sheet in sheets if sheet.lines)
    return max(filled, key=lambda sheet: sheet.fit(layout), default=Sheet([]))


def _visible_sheets(data: bytes) -> list[Sheet]:
    from openpyxl import load_workbook  # slow to import, and seldom needed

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
            values |= _saved_results(formulas, results[sheet.title])
        for merged in sheet.merged_cells.ranges:
            top, column = merged.min_row, merged.min_col
            for row in range(top, merged.max_row + 1):
                values[row, column] = values.get((top, column), "")
        sheets.append(Sheet(_lines(values), title=sheet.title))
    return sheets


def _saved_results(formulas: _Cells, results: Any) -> _Cells:
    """What each formula came to. Programs that don't calculate save nothing, or 0 for all."""
    saved = {at: results.cell(*at) for at in formulas}
    placeholders = all(cell.value == 0 for cell in saved.values())
    reason = "has no saved result; open the workbook in a spreadsheet and save it, or type a value"
    return {
        at: Unreadable(str(formulas[at].value), f"the formula {formulas[at].value} {reason}")
        if placeholders or (cell.value is None and cell.data_type == "n")
        else _value(cell)
        for at, cell in saved.items()
    }


def _value(cell: Any) -> Any:
    """A cell's value, with what its format adds to the meaning."""
    value = cell.value
    if value is None or isinstance(value, str):
        return trimmed(value or "")
    form = _LITERAL.sub("", cell.number_format).lower()
    if isinstance(value, date) and "y" not in form:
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


def _lines(values: _Cells) -> list[Line]:
    rows: dict[int, list[Any]] = {}
    for (row, column), value in sorted(values.items()):
        if value != "":
            cells = rows.setdefault(row, [])
            cells.extend([""] * (column - 1 - len(cells)) + [value])
    return list(rows.items())
