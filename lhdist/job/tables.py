"""The rows of a job's market data, from a file, a DataFrame or lists in the job itself."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeAlias

from lhdist.errors import InputError
from lhdist.limits import MAX_STEPS
from lhdist.parsing.columns import Column, TableSchema, with_units
from lhdist.parsing.context import ParseContext, Row, display, listed
from lhdist.parsing.table import Table, is_table, open_table, read_rows
from lhdist.parsing.underlyings import UNDERLYING, as_text, check_single, family_of, is_vix
from lhdist.parsing.values import is_list

Opened: TypeAlias = Table | Mapping[str, Any]

NOTES = ("note", "notes", "comment", "comments", "description", "remark", "remarks", "memo")
"""The titles of columns of free text, in any table."""

TICKER = Column("word", (*UNDERLYING.aliases, "ticker", "symbol", "root", "permno", "ric", "isin"))
"""The underlying in a table that has no contracts or tenors, which a symbol might name instead."""

_SINGLE_VALUED = ("underlying", "currency", "exchange")


def open_market_table(
    source: Any, schema: TableSchema, place: str, context: ParseContext
) -> Opened:
    """Return the table in a file or a DataFrame, or the columns of one that the job spells out."""
    if not is_table(source):
        return _inline_columns(source, schema)
    table = open_table(source, place, schema, context)
    may_be_of_many = any(schema.field(title) == "underlying" for title in table.titles)
    if len(table.lines) > MAX_STEPS and not may_be_of_many:
        raise InputError(f"the table has {len(table.lines):,} rows; give from 1 to {MAX_STEPS:,}")
    return table


def titles_of(opened: Opened) -> list[Any]:
    return opened.titles if isinstance(opened, Table) else list(opened)


def market_rows(
    opened: Opened, schema: TableSchema, place: str, context: ParseContext
) -> list[Row]:
    """Return the selected rows, which are of one underlying, with any unit joined to each time."""
    if isinstance(opened, Table):
        keys = context.where.keys_for(schema.name)
        where = {title: context.where.take(key) for title, key in keys.items()}
        rows = list(read_rows(opened, schema, context, where))
    else:
        rows = list(_inline_rows(opened, schema, place, context))
    for field in _SINGLE_VALUED:
        if field in schema.columns:
            rows = _with_one(field, rows, schema, place, context)
    return list(with_units(rows, "time"))


def leave_out_blanks(rows: Iterable[Row], field: str) -> Iterator[Row]:
    """Yield the rows that have a value for `field`, and warn of the others."""
    for row in rows:
        if field in row.values:
            yield row
        else:
            row.leave_out(f"with no {field}")
            row.context.warn_of_row(
                row.place, f"there is no {field}, so the row is left out; fill it in"
            )


def _with_one(
    field: str, rows: list[Row], schema: TableSchema, place: str, context: ParseContext
) -> list[Row]:
    """Return the rows of the underlying or the currency that the job selects, or of the only one.

    A selection for the book applies here too, by family: SPXW in a book selects ^GSPC in a history.
    """
    values = _values(field, rows)
    is_curve = field == "underlying" and schema.columns[field] is not TICKER
    if not values or (is_curve and len(values) == len(rows)):  # Then each tenor has its ticker.
        return rows
    for title, key in context.where.keys_for(None).items():
        if field not in schema.fields_named(title):
            continue
        asked = context.where.take(key)
        asked = asked if is_list(asked) else [asked]
        wanted = set(map(family_of, asked))
        others = {value for value in values if family_of(value) not in wanted}
        if len(others) < len(values):
            rows = _without(others, field, rows, "not selected")
        else:
            problem = f"where asks for {listed(asked)}, but this table has {listed(values)}"
            context.warn(place, f"{problem}; check that it is the right one")
    values = _values(field, rows)
    check_single(field, values)
    on_vix = set(filter(is_vix, values))
    if len(on_vix) < len(values):
        rows = _without(on_vix, field, rows, "of the VIX")
    if schema.columns[field] is TICKER:
        context.underlyings[place] = _values(field, rows)[0]
    return rows


def _values(field: str, rows: list[Row]) -> list[str]:
    return list(dict.fromkeys(as_text(row.values[field]) for row in rows if field in row.values))


def _without(values: set[str], field: str, rows: list[Row], reason: str) -> list[Row]:
    """Leave out the rows with these values. If there are any, a blank can't be assigned."""
    kept = []
    for row in rows:
        if values and field not in row.values:
            row.add_error(field, "this is blank, and other rows differ; fill it in")
        elif values and as_text(row.values[field]) in values:
            row.leave_out(reason)
        else:
            kept.append(row)
    return kept


def warn_of_other_underlyings(context: ParseContext) -> None:
    """Warn if two tables of a job name different underlyings. A vendor's number proves nothing."""
    named = {name: value for name, value in context.underlyings.items() if not value.isdigit()}
    first = next(iter(named), "")
    for name, value in named.items():
        if family_of(value) != family_of(named[first]):
            context.warn(
                name,
                f"the underlying is {display(value)}, but {first} has {display(named[first])}. "
                "If they are the same thing, list either column in ignore_columns",
            )


def _inline_columns(source: Any, schema: TableSchema) -> Mapping[str, Any]:
    """Return the columns of a table of lists, or of a list of tables."""
    if is_list(source) and all(isinstance(row, Mapping) for row in source):
        titles = dict.fromkeys(title for row in source for title in row)
        source = {title: [row.get(title) for row in source] for title in titles}
    if not (isinstance(source, Mapping) and source and all(map(is_list, source.values()))):
        example = f"{{{schema.needs[0][0]} = [...], {schema.needs[1][0]} = [...]}}"
        raise InputError(f"{display(source)} is not a curve; name a file, or write {example}")
    if len({len(column) for column in source.values()}) > 1:
        raise InputError("the lists differ in length; give one value for each time")
    if percents := [title for title in source if "%" in str(title)]:
        raise InputError(f'{display(percents[0])} is not a key; put the sign on each value: "5%"')
    return source


def _inline_rows(
    source: Mapping[str, Any], schema: TableSchema, place: str, context: ParseContext
) -> Iterator[Row]:
    blanked = [["" if cell is None else str(cell) for cell in cells] for cells in source.values()]
    positions = schema.positions(list(source), list(source), blanked, place, context)
    for number, cells in enumerate(zip(*source.values(), strict=True), 1):
        values = {field: cells[i] for field, i in positions.items() if cells[i] is not None}
        yield Row(f"{place}, quote {number}", values, context)
