"""Reading quoted curves of variance, rates and dividends, from a file or a table in the job."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise
from typing import Any

from lhdist.errors import InputError
from lhdist.limits import MAX_RATE, MAX_STEPS, MAX_VARIANCE, MAX_VOL
from lhdist.model.grid import SAME_TIME
from lhdist.parsing.columns import Cells, Column, TableSchema, unit_column, with_units
from lhdist.parsing.context import ParseContext, Row, Unreadable, display
from lhdist.parsing.dates import is_tenor, parse_date, parse_positive_time, parse_time
from lhdist.parsing.table import Table, is_table, open_table, read_rows, table_name
from lhdist.parsing.values import Percent, Range, is_list

LARGEST_BARE_RATE = 0.2
"""A rate that is larger than this in size, with no percent sign, is probably in per cent."""

NOTES = ("note", "notes", "comment", "comments", "description", "remark", "remarks", "memo")
"""The titles of columns of free text, in a book or a curve."""


RATE = Range(-MAX_RATE, MAX_RATE, hint="write 5 percent as 0.05 or 5%")
VARIANCE = Range(0, MAX_VARIANCE, hint="a vol of 20% is a variance of 0.04")
_VOL = Range(0, MAX_VOL, above=True, hint="write 20 percent as 0.2 or 20%")
_RANGES = {"forward_variance": VARIANCE, "vol": _VOL, "rate": RATE, "dividend": RATE}

_TIME_NAMES = ("expiry", "maturity", "expiry_date", "maturity_date", "expiration", "date")
_TIME = Column("time", (*_TIME_NAMES, "years", "t", "tenor", "term"))

_DATE = Column("time", ("as_of", "as_of_date", "valuation_date", "observation_date", "day"))
_RATE_NAMES = ("zero_rate", "zero", "rates", "r")
_DIVIDEND_NAMES = ("dividend_yield", "dividends", "div_yield", "div", "q", "yield")
_TREASURY_TITLE = re.compile(r"\d+ (?:mo|yr)", re.IGNORECASE)


def _curve_schema(**quotes: Column) -> TableSchema:
    columns = {"time": _TIME, "tenor_unit": unit_column("time"), **quotes}
    harmless = (*NOTES, "source", "bid", "ask", "volume")
    return TableSchema(columns, needs=(("time",), tuple(quotes)), harmless=harmless)


def _is_wide(titles: Cells) -> bool:
    """Return whether a header has a column for each tenor: mostly tenors, and at least two."""
    tenors = sum(map(is_tenor, titles))
    return tenors >= 2 and 2 * tenors > sum(title != "" for title in titles)


VARIANCE_CURVE = _curve_schema(
    forward_variance=Column("number", ("fwd_variance", "forward_var", "fwd_var", "xi")),
    vol=Column("number", ("swap_vol", "variance_swap_vol", "var_swap_vol", "volatility")),
)
RATE_CURVE = replace(
    _curve_schema(rate=Column("number", (*_RATE_NAMES, "yield"))), other_header=_is_wide
)
DIVIDEND_CURVE = _curve_schema(dividend=Column("number", (*_DIVIDEND_NAMES, "rate", *_RATE_NAMES)))


@dataclass(frozen=True)
class Quotes:
    """The values of one column of a curve, at rising times."""

    column: str
    times: tuple[float, ...]
    values: tuple[float, ...]

    def as_table(self) -> dict[str, list[float]]:
        return {"time": list(self.times), self.column: list(map(float, self.values))}


def read_curve(source: Any, schema: TableSchema, key: str, context: ParseContext) -> Quotes:
    """Read the curve that a job gives for `key`, recording its errors in the context."""
    if isinstance(source, Quotes):
        return source
    place = table_name(source, key, context)
    with context.at(place):
        opened = open_curve(source, schema, place, context)
        return quotes_in(curve_rows(opened, schema, place, context), schema, context)
    return Quotes("", (), ())


def open_curve(
    source: Any, schema: TableSchema, place: str, context: ParseContext
) -> Table | Mapping[str, Any]:
    """Return the table in a file or a DataFrame, or the columns of one that the job spells out."""
    if not is_table(source):
        return _inline_columns(source, schema)
    table = open_table(source, place, schema, context)
    if len(table.lines) > MAX_STEPS:
        raise InputError(f"the table has {len(table.lines):,} rows; give from 1 to {MAX_STEPS:,}")
    return table


def curve_rows(
    opened: Table | Mapping[str, Any], schema: TableSchema, place: str, context: ParseContext
) -> list[Row]:
    """Return the rows of what `open_curve` gave, with any unit joined to each time."""
    if not isinstance(opened, Table):
        rows = _inline_rows(opened, schema, place, context)
    elif schema is RATE_CURVE and schema.lacks(opened.titles) and _is_wide(opened.titles):
        rows = _wide_rows(opened, context)
    else:
        rows = read_rows(opened, schema, context)
    return list(with_units(rows, "time"))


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
    positions = schema.positions(list(source), blanked, place, context)
    for number, cells in enumerate(zip(*source.values(), strict=True), 1):
        values = {field: cells[i] for field, i in positions.items() if cells[i] is not None}
        yield Row(f"{place}, quote {number}", values, context)


def quotes_in(rows: list[Row], schema: TableSchema, context: ParseContext) -> Quotes:
    """Return the quotes in the rows of a curve, in order of time."""
    if not 0 < len(rows) <= MAX_STEPS:
        raise InputError(f"the curve has {len(rows):,} readable rows; give from 1 to {MAX_STEPS:,}")
    choices = schema.needs[1]
    filled = [column for column in choices if any(column in row.values for row in rows)]
    if len(filled) > 1:
        raise InputError("the curve gives both forward variances and vols; keep one column")
    if not filled:
        raise InputError(f"there are no values under {' or '.join(choices)}; fill them in")
    column = filled[0]
    parse = parse_positive_time if column == "vol" else parse_time
    points = []
    for row in rows:
        time = row.take("time", parse, context.valuation_date)
        value = row.take(column, _RANGES[column].number_or_percent)
        if time is not None and value is not None:
            points.append((time, value, row))
    points.sort(key=lambda point: point[0])
    _check_neighbours(points, column)
    return Quotes(column, tuple(p[0] for p in points), tuple(p[1] for p in points))


def _check_neighbours(points: Iterable[tuple[float, float, Row]], column: str) -> None:
    """Refuse a repeated time, and swap vols whose total variance doesn't rise."""
    for (time, value, row), (next_time, next_value, next_row) in pairwise(points):
        other = row.place.rpartition(", ")[2]
        if next_time - time <= SAME_TIME:
            next_row.add_error("time", f"{time:.6g} is also the time of {other}; keep only one")
        elif column == "vol" and next_value**2 * next_time <= value**2 * time:
            least = value * (time / next_time) ** 0.5
            next_row.add_error(
                column,
                f"{display(next_value)} gives no more total variance (vol² × time) than {other}; "
                f"it must be above {least:.6g}",
            )


def _wide_rows(table: Table, context: ParseContext) -> Iterator[Row]:
    """Yield a row with a time and a rate for each tenor that is quoted on the valuation date."""
    tenors = [title for title in table.titles if is_tenor(title)]
    schema = TableSchema({"date": _DATE, **dict.fromkeys(tenors, Column("number"))}, needs=())
    month_first = any(map(_TREASURY_TITLE.fullmatch, tenors))
    row = _valuation_row(
        list(read_rows(table, schema, context)), month_first, context.valuation_date
    )
    rates = {tenor: row.values[tenor] for tenor in tenors if tenor in row.values}
    bare = {tenor: rate for tenor, rate in rates.items() if type(rate) in (int, float)}
    if any(abs(rate) > LARGEST_BARE_RATE for rate in bare.values()):
        rates |= {tenor: Percent.of(rate) for tenor, rate in bare.items()}
    examples = [f" ({t} is {100 * r:g}%)" for t, r in rates.items() if isinstance(r, float)]
    example = examples[0] if examples else ""
    context.warn(
        row.place,
        f"these yields are taken as continuous zero rates{example}. Par yields, such as the US "
        "Treasury's, only come close to those; to give zero rates, use the columns time and rate",
    )
    for tenor, rate in rates.items():
        yield Row(f"{row.place}, {tenor}", {"time": tenor, "rate": rate}, context)


def _valuation_row(rows: list[Row], month_first: bool, today: date | None) -> Row:
    if len(rows) == 1 and (today is None or "date" not in rows[0].values):
        return rows[0]
    if today is None or not any("date" in row.values for row in rows):
        raise InputError(
            f"the curve has {len(rows):,} rows of rates by tenor; keep one, or set "
            "market.valuation_date and give each row's day in a column named date"
        )
    days = [_day(row, month_first) for row in rows]
    if days.count(today) > 1:
        raise InputError(f"{days.count(today)} rows are dated {today}; keep one")
    if today not in days:
        known = [day for day in days if day]
        if not known:
            raise InputError("no row has a date that can be read; correct the dates")
        near = min(known, key=lambda day: abs(day - today))
        raise InputError(
            f"no row has the valuation date, {today}, and the nearest is {near}; "
            "add the row, or change market.valuation_date"
        )
    return rows[days.index(today)]


def _day(row: Row, month_first: bool) -> date | None:
    """Return a row's date. The US Treasury puts the month first, even if no date proves it."""
    cell: Any = row.values.get("date")
    if month_first and isinstance(cell, Unreadable) and re.fullmatch(r"\d+/\d+/\d+", cell.text):
        row = Row(row.place, {"date": cell.text}, row.context)
    return row.take("date", parse_date, "month first")
