"""A curve of rates with a column for each tenor and a row for each day."""

import re
from collections.abc import Iterator
from datetime import date
from typing import Any

from lhdist.errors import InputError
from lhdist.job.columns import Cells, Column, Layout
from lhdist.job.dates import parse_date
from lhdist.job.reading import Reading
from lhdist.job.rows import Row, Unreadable
from lhdist.job.tables import Table, read_rows
from lhdist.job.times import is_tenor
from lhdist.job.values import Percent

LARGEST_BARE_RATE = 0.2
"""A rate that is larger in size, and has no percent sign, is most likely in per cent."""

_DATE = Column("time", ("as_of", "as_of_date", "valuation_date", "observation_date", "day"))
_TREASURY_TITLE = re.compile(r"\d+ (?:mo|yr)", re.IGNORECASE)


def is_wide(titles: Cells) -> bool:
    """Whether a line is the header of a wide curve: mostly tenors, and at least two."""
    tenors = sum(map(is_tenor, titles))
    return tenors >= 2 and 2 * tenors > sum(title != "" for title in titles)


def wide_rows(table: Table, reading: Reading) -> Iterator[Row]:
    """A row with a time and a rate for each tenor that is quoted on the valuation date."""
    tenors = [title for title in table.titles if is_tenor(title)]
    layout = Layout({"date": _DATE, **dict.fromkeys(tenors, Column("number"))}, needs=())
    american = any(map(_TREASURY_TITLE.fullmatch, tenors))
    row = _valuation_row(list(read_rows(table, layout, reading)), american, reading.valuation_date)
    rates = {tenor: row.values[tenor] for tenor in tenors if tenor in row.values}
    bare = {tenor: rate for tenor, rate in rates.items() if type(rate) in (int, float)}
    if any(abs(rate) > LARGEST_BARE_RATE for rate in bare.values()):
        rates |= {tenor: Percent.of(rate) for tenor, rate in bare.items()}
    example = next(
        (f" ({t} is {100 * r:g}%)" for t, r in rates.items() if isinstance(r, float)), ""
    )
    reading.warn(
        row.place,
        f"these yields are taken as continuous zero rates{example}. Par yields, such as the US "
        "Treasury's, only come close to those; to give zero rates, use the columns time and rate",
    )
    for tenor, rate in rates.items():
        yield Row(f"{row.place}, {tenor}", {"time": tenor, "rate": rate}, reading)


def _valuation_row(rows: list[Row], american: bool, today: date | None) -> Row:
    if len(rows) == 1 and (today is None or "date" not in rows[0].values):
        return rows[0]
    if today is None or not any("date" in row.values for row in rows):
        raise InputError(
            f"the curve has {len(rows):,} rows of rates by tenor; keep one, or set "
            "market.valuation_date and give each row's day in a column named date"
        )
    days = [_day(row, american) for row in rows]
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


def _day(row: Row, american: bool) -> date | None:
    """The Treasury writes the month first, which the first days of January don't show."""
    cell: Any = row.values.get("date")
    if american and isinstance(cell, Unreadable) and re.fullmatch(r"\d+/\d+/\d+", cell.text):
        row = Row(row.place, {"date": cell.text}, row.reading)
    return row.take("date", parse_date, "month first")
