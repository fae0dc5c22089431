"""The keys `where`, `columns` and `ignore_columns`, which say what to read of a job's tables."""

from collections.abc import Mapping
from typing import Any

from lhdist.errors import InputError
from lhdist.parsing.context import ParseContext, display, listed
from lhdist.parsing.scoped import Scoped
from lhdist.parsing.toml_file import flattened
from lhdist.parsing.values import is_list, parse_each


def read_table_keys(tables: Mapping[str, Any], context: ParseContext) -> None:
    """Put into the context the keys that say which rows and columns of a table to read."""
    given = tables.get("ignore_columns")
    if given is not None and not (is_list(given) and len(given) == 0):
        with context.at(context.place("ignore_columns")):
            context.ignore_columns = parse_each(given, parse_title)
    with context.at(context.place("where")):
        context.where = parse_where(tables.get("where"))
    with context.at(context.place("columns")):
        context.columns = parse_columns(tables.get("columns"))


def parse_where(given: Any) -> Scoped:
    """Parse the values that a table's rows must have, by the title of their column."""
    entries = _entries(given)
    if entries is None or not all(map(_is_selection, entries.values())):
        remedy = 'give a value or a list of values for each column, as in { underlying = "SPX" }'
        raise InputError(f"{display(given)} can't select rows; {remedy}")
    return Scoped(entries)


def parse_columns(given: Any) -> Scoped:
    """Parse the titles under which columns are to be found, by the columns' names."""
    if (entries := _entries(given)) is None:
        raise InputError(f'{display(given)} is not a table such as {{ close = "Settle" }}')
    return Scoped({name: parse_each(titles, parse_title) for name, titles in entries.items()})


def parse_title(value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(f'{display(value)} is not a title; put titles in quotes, as in "fee"')
    return value


def _entries(given: Any) -> dict[str, Any] | None:
    if given is not None and not isinstance(given, Mapping):
        return None
    return {key: value for key, value in flattened(given or {}) if value is not None}


def _is_selection(values: Any) -> bool:
    items = values if is_list(values) else [values]
    return len(items) > 0 and not any(is_list(item) or isinstance(item, Mapping) for item in items)


def check_table_keys(context: ParseContext) -> None:
    """Once every table is read, report the keys of `where` and `columns` that none has used."""
    if context.errors:
        return  # A table may not have been read.
    for key in context.where.unused:
        context.add_error(
            context.place(f"where.{key}"),
            "this selects rows of a book or of another file, but the job has none with that "
            'column. For a file other than the book, write where.dividend = { type = "Cash" } or '
            "the like",
        )
    for key in context.columns.unused:
        context.warn(
            context.place(f"columns.{key}"),
            f"no table has both a use for that name and the title "
            f"{listed(context.columns.entries[key])}; check both",
        )
