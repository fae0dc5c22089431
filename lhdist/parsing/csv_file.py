"""Splitting a CSV file into a sheet of cells, the form that workbooks and DataFrames take too."""

import csv
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

from lhdist.errors import InputError
from lhdist.limits import MAX_CELLS, MAX_COLUMNS, MAX_LINES

Line = tuple[int, list[Any]]
"""A line's number in the file, and its cells. A blank cell is an empty string."""

Fit = tuple[int, int, bool]
"""How well a sheet holds a header. It starts with 0, LIKELY or SURE, and the greatest is best."""

LIKELY, SURE = 1, 2
HEADER_WITHIN = 100  # lines

_SEPARATORS = ",;\t|"
_DECLARED = re.compile(r'\A"?sep=(.)"?[,;\t ]*$', re.IGNORECASE | re.MULTILINE)
_INVISIBLE = re.compile("[\u200b-\u200f\u202a-\u202e\u2060\ufeff]")
_LINE = re.compile(r"[^\n]*\n|[^\n]+")
_QUOTED = re.compile(r'"[^"]*"')
_HEADER_CHARACTERS = 200_000  # how much of a file is searched for its separator


@dataclass(frozen=True)
class Sheet:
    """The lines of a table that are not empty.

    Only a CSV file has a `separator`, and only a sheet of a workbook has a `title`. A sheet that
    `is_cut` has only its first lines, which hold no header.
    """

    lines: list[Line]
    separator: str | None = None
    title: str | None = None
    is_cut: bool = False


def check_shape(lines: int, columns: int) -> None:
    """Refuse a table that exceeds a limit on its size."""
    for count, limit, what in (
        (lines, MAX_LINES, "lines"),
        (columns, MAX_COLUMNS, "columns"),
        (lines * columns, MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise InputError(
                f"the table is past the limit of {limit:,} {what}; check that it is the right "
                "one, or split it"
            )


def trimmed(text: str) -> str:
    """Return the text without surrounding spaces or invisible characters."""
    return (text if text.isascii() else _INVISIBLE.sub("", text)).strip()


def read_csv(text: str, fit: Callable[[Sheet], Fit]) -> Sheet:
    """Split the text at the separator that it declares, or else at one that gives a header.

    If the first lines hold no header, the table will be refused, so the rest are not split.
    """
    declared = _DECLARED.match(text)
    head = text[:_HEADER_CHARACTERS].lstrip().split("\n", HEADER_WITHIN)[:HEADER_WITHIN]

    def fit_with(separator: str) -> Fit:
        lines = [[cell.strip('" ') for cell in trimmed(line).split(separator)] for line in head]
        return fit(Sheet(list(enumerate(filter(any, lines)))))

    separator = declared[1] if declared else max(_SEPARATORS, key=fit_with)
    lines = text.count("\n") + (not text.endswith("\n"))
    check_shape(lines, text.count(separator) // lines)
    rest = _split(text[declared.end() :] if declared else text, separator)
    start = Sheet(list(islice(rest, HEADER_WITHIN)), separator, is_cut=True)
    return Sheet([*start.lines, *rest], separator) if fit(start)[0] else start


def _split(text: str, separator: str) -> Iterator[Line]:
    # Strict mode catches a quote left open, but also refuses spaces after a closing quote.
    padded = re.compile(rf'"[ \xa0]+(?={re.escape(separator)}|$)')

    def unpadded(line: re.Match[str]) -> str:
        if len(line[0]) > MAX_COLUMNS:
            check_shape(1, _QUOTED.sub("", line[0]).count(separator))
        return padded.sub('"', line[0])

    number = 1
    try:
        stream = map(unpadded, _LINE.finditer(text))
        reader = csv.reader(stream, delimiter=separator, skipinitialspace=True, strict=True)
        for raw in reader:
            cells = [trimmed(cell) for cell in raw]
            if any(cells):
                yield number, cells
            number = reader.line_num + 1
    except InputError:
        raise
    except (csv.Error, ValueError) as error:
        raise InputError(
            f"line {number} is not valid CSV ({error}); check that its quotes come in pairs"
        ) from None
