"""Plain-text tables that fit the terminal.

Nothing is ever cut off. A table that is too wide has its headings wrapped, its long remarks moved
beneath their rows, and its columns split over several parts that each repeat the rows' labels.
"""

import re
import shutil
import textwrap
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

Row = dict[str, Any]

_GAP = "  "
_INDENT = "    "
_WIDTH_WHEN_REDIRECTED = 120
_NARROWEST_LABEL = 8
_OF_AN_ESTIMATE = "stderr$|_flag$|^exact_"  # the columns that stay with their estimate


@dataclass
class _Column:
    name: str
    cells: list[str]
    is_text: bool
    width: int

    @classmethod
    def of(cls, name: str, rows: Sequence[Row]) -> "_Column":
        values = [row.get(name) for row in rows]
        cells = ["" if value is None else format_cell(name, value) for value in values]
        is_text = any(issubclass(kind, str) for kind in set(map(type, values)))
        return cls(name, cells, is_text, max(map(len, [name, *cells])))

    def wrap_heading(self) -> None:
        """Narrow the column to its cells, or to the longest word of its name."""
        self.width = max(map(len, [*self.name.split("_"), *self.cells]))

    def lines(self, text: str) -> list[str]:
        """Pad `text` to the column's width, wrapping it at spaces or underscores if it must."""
        parts = [text]
        if len(text) > self.width:
            parts = re.findall(rf"(.{{1,{self.width}}}(?=[ _]|$)|.{{{self.width}}})[ _]?", text)
        return self.padded(parts)

    def padded(self, texts: list[str]) -> list[str]:
        pad = str.ljust if self.is_text else str.rjust
        return [pad(text, self.width) for text in texts]


def terminal_width() -> int:
    """Return $COLUMNS, or the width of the terminal, or a default if output is redirected."""
    return shutil.get_terminal_size((_WIDTH_WHEN_REDIRECTED, 0)).columns


def print_table(
    rows: Sequence[Row],
    title: str = "",
    labels: Collection[str] = (),
    remarks: Collection[str] = (),
    breaks: Collection[str] = (),
) -> None:
    """Print rows as aligned text, leaving out the columns that are empty.

    Parameters
    ----------
    rows
        The first row's keys give the columns and their order.
    title
        A line to print above the table.
    labels
        The columns that identify a row, which every part repeats. By default, they are as many of
        the first columns as it takes to tell the rows apart.
    remarks
        Text columns that move beneath their rows if there is no room for them.
    breaks
        The columns at which it is best to begin a new part.
    """
    columns = [_Column.of(name, rows) for name in (rows[0] if rows else ())]
    columns = [column for column in columns if any(column.cells)]
    if not columns:
        return
    labels = labels or identifying_columns(rows, [column.name for column in columns])
    width = terminal_width()
    if _width(columns) > width:
        for column in columns:
            column.wrap_heading()
    groups = _split([column for column in columns if column.name not in labels], breaks)
    keys = [column for column in columns if column.name in labels]
    beneath = []
    if groups and _width([*keys, *groups[0]]) > width:
        beneath = [column for column in columns if column.name in remarks]
        keys, *groups = (
            [column for column in group if column.name not in remarks] for group in (keys, *groups)
        )
    for number, part in enumerate(_pack(keys, groups, width)):
        if title or number:
            print(f"\n{title}" if title and not number else "")
        _print_part(keys, part, beneath, width, is_whole=len(keys + part) == len(columns))
        beneath = [column for column in beneath if column.name in labels]


def identifying_columns(rows: Sequence[Row], names: list[str], at_least: int = 1) -> list[str]:
    """Return the first few `names`: enough to tell the rows apart as well as all of them do."""
    texts = [[str(row.get(name)) for row in rows] for name in names]
    counts = [len(set(zip(*texts[:size], strict=True))) for size in range(at_least, len(names) + 1)]
    return names[: at_least + counts.index(counts[-1])]


def _width(columns: Sequence[_Column]) -> int:
    return sum(column.width + len(_GAP) for column in columns) - len(_GAP)


def _split(columns: Iterable[_Column], starts: Collection[str]) -> list[list[_Column]]:
    """Cut a run of columns before each one that is named in `starts`."""
    groups: list[list[_Column]] = []
    for column in columns:
        if not groups or column.name in starts:
            groups.append([])
        groups[-1].append(column)
    return groups


def _pack(keys: list[_Column], groups: list[list[_Column]], width: int) -> list[list[_Column]]:
    """Fill parts with groups of columns, and narrow the label columns `keys` if they must be.

    A group that is too wide for one part is cut up, but an estimate stays with its standard error.
    """
    pieces = []
    for group in groups:
        estimates = [each.name for each in group if not re.search(_OF_AN_ESTIMATE, each.name)]
        pieces += [group] if _width(keys + group) <= width else _split(group, estimates)
    widest = max(pieces, key=_width, default=[])
    while _width(keys + widest) > width:
        texts = [c for c in keys + widest if c.is_text and c.width > _NARROWEST_LABEL]
        if not texts:
            break
        max(texts, key=lambda column: column.width).width -= 1
    parts: list[list[_Column]] = [[]]
    for piece in pieces:
        if parts[-1] and _width(keys + parts[-1] + piece) > width:
            parts.append([])
        parts[-1] += piece
    return parts


def _print_part(
    keys: list[_Column], values: list[_Column], beneath: list[_Column], width: int, is_whole: bool
) -> None:
    """Print one part of a table. Unless it is the whole table, it skips its blank rows."""
    columns = keys + values

    def joined(cells: Iterable[list[str]]) -> list[str]:
        return [
            _GAP.join(text.ljust(c.width) for text, c in zip(line, columns, strict=True)).rstrip()
            for line in zip_longest(*cells, fillvalue="")
        ]

    lines = joined(column.lines(column.name)[::-1] for column in columns)[::-1]
    lines.append(rule := "-" * _width(columns))
    unwrapped = map(_GAP.join, zip(*(c.padded(c.cells) for c in columns), strict=True))
    for row, line in enumerate(unwrapped):
        if not (is_whole or any(column.cells[row] for column in values + beneath)):
            continue
        if len(line) == len(rule):
            lines.append(line.rstrip())
        else:
            lines += joined(column.lines(column.cells[row]) for column in columns)
        if remark := "; ".join(filter(None, [column.cells[row] for column in beneath])):
            lines += textwrap.wrap(remark, width, initial_indent=_INDENT, subsequent_indent=_INDENT)
    print("\n".join(lines))


def format_cell(name: str, value: Any) -> str:
    """Format a value for the column `name`: vols in percent, errors to 2 digits, the rest to 6."""
    if value is None:
        return ""
    if not isinstance(value, float):
        if (text := str(value)).isprintable():
            return text
        return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)
    if name.endswith("in_stderrs"):
        return f"{value:+z.1f}"
    if "implied_vol" in name:
        return f"{value:+z.3%}" if name.endswith(("error", "bias")) else f"{value:z.3%}"
    is_error = name.endswith(("stderr", "error", "bias", "error_bound"))
    if abs(value) >= 10 and (is_error or value.is_integer()):
        return f"{value:,.0f}" if abs(value) >= 10**4 else f"{value:.0f}"
    return f"{value:,.2f}" if abs(value) >= 10**4 else f"{value:z.{2 if is_error else 6}g}"
