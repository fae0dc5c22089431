"""The cells of a CSV file, line by line."""

import csv
import io
import re
from dataclasses import dataclass
from typing import Any

from lhdist.errors import InputError
from lhdist.job.columns import Layout

Line = tuple[int, list[Any]]
"""A line's number in the file, and its cells. A blank cell is an empty string."""

_SEPARATORS = ",;\t|"
_DECLARED = re.compile(r'\A"?sep=(.)"?[,;\t ]*$', re.IGNORECASE | re.MULTILINE)
_INVISIBLE = re.compile("[\u200b-\u200f\u202a-\u202e\u2060\ufeff]")
_HEADER_WITHIN = 100


@dataclass(frozen=True)
class Sheet:
    """The lines that are not empty. A workbook's sheet has a `title`, and no `separator`."""

    lines: list[Line]
    separator: str | None = None
    title: str | None = None

    def header(self, layout: Layout) -> int:
        """The position in `lines` of the first full header, or else of the likeliest one."""
        fits = self._fits(layout)
        return fits.index(max(fits))

    def fit(self, layout: Layout) -> tuple[bool, int]:
        """Whether some line is a full header, and failing that, how near one comes."""
        return max(self._fits(layout), default=(False, 0))

    def _fits(self, layout: Layout) -> list[tuple[bool, int]]:
        return [
            (False, sum(layout.field(cell) is not None for cell in cells))
            if layout.lacks(cells)
            else (True, 0)
            for _, cells in self.lines[:_HEADER_WITHIN]
        ]


def trimmed(text: str) -> str:
    """Text without the spaces around it and the marks that take no space."""
    return (text if text.isascii() else _INVISIBLE.sub("", text)).strip()


def read_csv(text: str, layout: Layout) -> Sheet:
    """Split the text at the separator that it declares, or else at the one that shows a header."""
    declared = _DECLARED.match(text)
    head = text.lstrip().split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN]

    def fit(separator: str) -> tuple[bool, int]:
        lines = [[cell.strip('" ') for cell in trimmed(line).split(separator)] for line in head]
        return Sheet(list(enumerate(lines))).fit(layout)

    separator = declared[1] if declared else max(_SEPARATORS, key=fit)
    return Sheet(_split(_DECLARED.sub("", text), separator), separator)


def _split(text: str, separator: str) -> list[Line]:
    # The csv module can be strict about a quote left open only if nothing pads a closing one.
    padded = re.compile(rf'"[ \xa0]+(?={re.escape(separator)}|$)', re.MULTILINE)
    lines, number = [], 1
    try:
        stream = io.StringIO(padded.sub('"', text))
        reader = csv.reader(stream, delimiter=separator, skipinitialspace=True, strict=True)
        for raw in reader:
            cells = [trimmed(cell) for cell in raw]
            if any(cells):
                lines.append((number, cells))
            number = reader.line_num + 1
    except (csv.Error, ValueError) as error:
        raise InputError(
            f"line {number} is not valid CSV ({error}); check that its quotes come in pairs"
        ) from None
    return lines
