"""Selecting the rows of a table by the values in some of its columns."""

from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from lhdist.errors import InputError
from lhdist.job.columns import Cells, Layout, plain_title
from lhdist.job.dates import Order, date_in, order_shown_by
from lhdist.job.figures import figure_in
from lhdist.job.reading import Reading, listed, shown, suggestion
from lhdist.job.values import is_list, squashed


def find_column(key: str, titles: Cells, layout: Layout) -> int:
    """The position of the column with this title, or else with another name of the same field."""
    names = [plain_title(key)]
    if field := layout.field(key):
        column = layout.columns[field]
        names += map(plain_title, (field, *column.aliases, *column.loose_names))
    given = [plain_title(title) for title in titles]
    for name in names:
        if name in given:
            return given.index(name)
    remedy = suggestion(key, [str(title) for title in titles[:50] if title != ""])
    raise InputError(f"where selects by {shown(key)}, but no column has that title; {remedy}")


def select_rows(
    wanted: Mapping[int, Any], titles: Cells, columns: Sequence[Cells], name: str, reading: Reading
) -> list[bool]:
    """For each row, whether it holds a wanted value at each of the wanted positions."""
    selected = [True] * len(columns[0])
    for i, values in wanted.items():
        title, texts = shown(titles[i]), [str(cell) for cell in columns[i]]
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
            reading.warn(name, f"{problem} {listed(left)}; check the spelling")
        if "" not in accepted and (blanks := left.count("")):
            problem = f"where leaves out the rows that are blank under {title}, {blanks:,} in all"
            reading.warn(name, f'{problem}; fill them in, or add "" to the values to keep them')
        selected = [
            keep and meanings[text] in accepted for text, keep in zip(texts, selected, strict=True)
        ]
    return selected


def _meaning(value: Any, order: Order | None = None) -> Hashable:
    """A value without its spelling: a date, a number, or text without case and spacing."""
    with suppress(InputError):
        if day := date_in(value, order):
            return day
        number = figure_in(str(value), ".")
        if number is not None:
            return number
    return squashed(str(value))
