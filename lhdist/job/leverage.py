"""Reading a leverage function, from a file or a table in the job."""

from itertools import pairwise
from typing import Any

from lhdist.errors import InputError
from lhdist.job.curves import TIME_COLUMN
from lhdist.job.tables import NOTES, market_rows, open_market_table
from lhdist.limits import MAX_STEPS
from lhdist.model.leverage import Leverage
from lhdist.parsing.columns import Column, TableSchema
from lhdist.parsing.context import ParseContext, Row
from lhdist.parsing.dates import parse_positive_time
from lhdist.parsing.table import table_name
from lhdist.parsing.values import Range

LEVERAGE = Range(0.01, 10, hint="it multiplies the vol, so 1 leaves the model as it is")
MONEYNESS = Range(0, 20, above=True, hint="give the spot over its forward, such as 0.9 or 90%")

_SAME_MONEYNESS = 1e-9

_SCHEMA = TableSchema(
    "leverage",
    {
        "time": TIME_COLUMN,
        "moneyness": Column("number", ("forward_moneyness",)),
        "leverage": Column("number", ("l", "leverage_function")),
    },
    needs=(("time",), ("moneyness",), ("leverage",)),
    harmless=NOTES,
)


def read_leverage(source: Any, context: ParseContext) -> Leverage:
    """Read the table that a job gives for `model.leverage`, recording its errors in the context."""
    if isinstance(source, Leverage):
        return source
    place = table_name(source, "model.leverage", context)
    with context.at(place):
        opened = open_market_table(source, _SCHEMA, place, context)
        return _leverage_in(market_rows(opened, _SCHEMA, place, context), context)
    return Leverage((), (), ())


def _leverage_in(rows: list[Row], context: ParseContext) -> Leverage:
    if not 0 < len(rows) <= MAX_STEPS:
        raise InputError(f"the table has {len(rows):,} readable rows; give from 1 to {MAX_STEPS:,}")
    points: list[tuple[Any, ...]] = []
    for row in rows:
        for name in ("time", "moneyness", "leverage"):
            if name not in row.values:
                row.add_error(name, "this is missing; fill it in, or take the row out")
        time = row.take("time", parse_positive_time, context.valuation_date)
        moneyness = row.take("moneyness", MONEYNESS.number_or_percent)
        value = row.take("leverage", LEVERAGE.number_or_percent)
        if time and moneyness and value:
            points.append((float(time), float(moneyness), float(value), row))
    points.sort(key=lambda point: point[:2])
    for point, following in pairwise(points):
        if point[0] == following[0] and following[1] / point[1] < 1 + _SAME_MONEYNESS:
            other = point[3].place.rpartition(", ")[2]
            problem = f"{other} has the same time and moneyness; keep only one"
            following[3].add_error("moneyness", problem)
    return Leverage(*(tuple(point[column] for point in points) for column in range(3)))
