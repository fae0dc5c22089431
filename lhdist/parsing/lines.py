"""Telling the lines of a table that hold data from those that only surround it."""

from typing import Any

from lhdist.parsing.csv_file import Line
from lhdist.parsing.headers import is_value
from lhdist.parsing.row_count import RowCount
from lhdist.parsing.symbols import contract_in
from lhdist.parsing.values import squashed

_TOTALS = ("total", "totals", "grandtotal", "sum")


def lines_of_data(lines: list[Line], titles: list[Any], count: RowCount) -> list[Line]:
    """Count a repeated header, comments, footnotes and totals as left out, and return the rest."""
    end = len(lines)
    while end and len(titles) > 1 and _is_footnote(lines[end - 1][1]):
        end -= 1
    data = []
    for position, (number, cells) in enumerate(lines):
        if cells == titles:
            count.left_out["repeating the header"] += 1
        elif position >= end or (str(cells[0]).startswith(("#", "```")) and _is_lone(cells)):
            count.left_out["of comments"] += 1
        elif position == end - 1 and _is_total(cells):
            count.left_out["of totals"] += 1
        else:
            data.append((number, cells))
    return data


def _is_lone(cells: list[Any]) -> bool:
    return all(cell == "" for cell in cells[1:])


def _is_total(cells: list[Any]) -> bool:
    label, *sums = (cell for cell in cells if cell != "")
    return squashed(str(label)).rstrip(":") in _TOTALS and all(map(is_value, sums))


def _is_footnote(cells: list[Any]) -> bool:
    """Return whether a line is only a sentence, such as "Downloaded from Barchart.com"."""
    text = cells[0]
    if not _is_lone(cells) or is_value(text) or contract_in(text) or not text[:1].isalpha():
        return False
    is_unsplit = any(text.count(separator) > 1 for separator in ",;\t|")  # as a row may be
    return (len(text.split()) > 2 or ": " in text) and not is_unsplit


def looks_like_data(cells: list[Any], model: list[Any]) -> bool:
    """Return whether a line starts like a row of data, as after sorting the header too."""

    def shape(line: list[Any]) -> list[tuple[bool, bool]]:
        return [(cell == "", str(cell)[:1].isdigit()) for cell in line[:3]]

    return shape(cells) == shape(model)
