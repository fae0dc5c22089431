"""Reading quoted curves of variance, rates and dividends, from a file or a table in the job."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise
from typing import Any

from lhdist.errors import InputError
from lhdist.job.tables import NOTES, leave_out_blanks, market_rows, open_market_table
from lhdist.limits import MAX_RATE, MAX_STEPS, MAX_VARIANCE, MAX_VOL
from lhdist.model.grid import SAME_TIME
from lhdist.parsing.columns import Cells, Column, TableSchema, unit_column
from lhdist.parsing.context import ParseContext, Row, display
from lhdist.parsing.dates import is_tenor, parse_date, parse_positive_time, parse_time
from lhdist.parsing.table import Table, table_name
from lhdist.parsing.underlyings import CURRENCY, UNDERLYING
from lhdist.parsing.values import Percent, Range

LARGEST_BARE_RATE = 0.2
"""A rate that is larger than this in size, with no percent sign, is probably in per cent."""

RATE = Range(-MAX_RATE, MAX_RATE, hint="write 5 percent as 0.05 or 5%")
VARIANCE = Range(0, MAX_VARIANCE, hint="a vol of 20% is a variance of 0.04")
_VOL = Range(0, MAX_VOL, above=True, hint="write 20 percent as 0.2 or 20%")
_RANGES = {"forward_variance": VARIANCE, "vol": _VOL, "rate": RATE, "dividend": RATE}
_RANGES["variance_floor"] = VARIANCE

_TIME_NAMES = ("expiry", "maturity", "expiry_date", "maturity_date", "expiration", "date")
TIME_COLUMN = Column("time", (*_TIME_NAMES, "years", "t", "tenor", "term"))

_DATE = Column("day", ("as_of", "as_of_date", "valuation_date", "observation_date", "day"))
_RATE_NAMES = ("zero_rate", "zero", "rates", "r")
DIVIDEND_NAMES = ("dividend_yield", "dividends", "div_yield", "div", "q", "yield")
_NOT_ZERO_RATES = r"forward|fwd|discount|^df$|^par|swap|vol|var|div|spread|bps?\b|price|close"


def _curve_schema(name: str, **quotes: Column) -> TableSchema:
    columns = {"time": TIME_COLUMN, "tenor_unit": unit_column("time"), **quotes}
    columns |= {"underlying": UNDERLYING, "currency": CURRENCY}
    harmless = (*NOTES, "source", "bid", "ask", "volume")
    return TableSchema(name, columns, needs=(("time",), tuple(quotes)), harmless=harmless)


def _is_wide(titles: Cells) -> bool:
    """Return whether a header has a column for each tenor: mostly tenors, and at least two."""
    tenors = sum(map(is_tenor, titles))
    return tenors >= 2 and 2 * tenors > sum(title != "" for title in titles)


VARIANCE_CURVE = _curve_schema(
    "forward_variance",
    forward_variance=Column("number", ("fwd_variance", "forward_var", "fwd_var", "xi")),
    vol=Column("number", ("swap_vol", "variance_swap_vol", "var_swap_vol", "volatility")),
)
FLOOR_CURVE = _curve_schema(
    "variance_floor", variance_floor=Column("number", ("floor", "variance"))
)
RATE_CURVE = replace(
    _curve_schema("rate", rate=Column("number", (*_RATE_NAMES, "yield"))),
    other_header=_is_wide,
    lone_value="rate",
    other_values=_NOT_ZERO_RATES,
)
DIVIDEND_CURVE = _curve_schema(
    "dividend", dividend=Column("number", (*DIVIDEND_NAMES, "rate", *_RATE_NAMES))
)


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
        opened = open_market_table(source, schema, place, context)
        if isinstance(opened, Table) and schema.lacks(opened.titles) and _is_wide(opened.titles):
            return quotes_in(list(_wide_rows(opened, context)), schema, context)
        return quotes_in(market_rows(opened, schema, place, context), schema, context)
    return Quotes("", (), ())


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
    for row in leave_out_blanks(rows, column):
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
    columns = {"date": _DATE, "currency": CURRENCY, **dict.fromkeys(tenors, Column("number"))}
    rows = market_rows(table, TableSchema("rate", columns, needs=()), table.name, context)
    row = _valuation_row(rows, context.valuation_date)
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


def _valuation_row(rows: list[Row], today: date | None) -> Row:
    if len(rows) == 1 and (today is None or "date" not in rows[0].values):
        return rows[0]
    if today is None or not any("date" in row.values for row in rows):
        raise InputError(
            f"the curve has {len(rows):,} rows of rates by tenor; keep one, or set "
            "market.valuation_date and give each row's day in a column named date"
        )
    days = [row.take("date", parse_date) for row in rows]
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
    for row, day in zip(rows, days, strict=True):
        if day != today:
            row.leave_out("of other days")
    return rows[days.index(today)]
