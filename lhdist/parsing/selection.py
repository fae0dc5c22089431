"""Selecting a table's rows by the values in their columns, as `where` does."""

from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from lhdist.errors import InputError
from lhdist.parsing.columns import Cells, TableSchema, plain_title
from lhdist.parsing.context import ParseContext, display, listed, suggestion
from lhdist.parsing.dates import Order, date_in, order_shown_by
from lhdist.parsing.values import figure_in, is_list, squashed


def find_column(key: str, written: Cells, titles: Cells, schema: TableSchema) -> int | None:
    """Return the position of the column with this title, or with another name for its field."""
    names = [plain_title(key)]
    for field in schema.fields_named(key):
        names += schema.names_of(field)
    for name in names:
        for header in (written, titles):
            if name in (given := [plain_title(title) for title in header]):
                return given.index(name)
    return None


def no_column_error(key: str, titles: Cells) -> InputError:
    remedy = suggestion(key, [str(title) for title in titles[:50] if title != ""])
    return InputError(f"where selects by {display(key)}, but no column has that title; {remedy}")


def select_rows(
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
