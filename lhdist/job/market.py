"""The [market] table."""

import os
import re
from datetime import date
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from lhdist.job.curves import DIVIDEND_CURVE, RATE, RATE_CURVE, Quotes, read_curve
from lhdist.job.section import Section, read_by, read_in_context
from lhdist.limits import MAX_AMOUNT
from lhdist.model.grid import SAME_TIME
from lhdist.model.market import Market, ZeroCurve
from lhdist.parsing.columns import TableSchema
from lhdist.parsing.context import ParseContext
from lhdist.parsing.dates import parse_date
from lhdist.parsing.table import is_frame
from lhdist.parsing.values import Range, is_list


def names_file(value: Any) -> bool:
    """Whether a value is a path, rather than a number well or badly written."""
    if isinstance(value, str):
        return not re.fullmatch(r"[-+\d.,%\seE]*|nan|-?inf", value)
    return isinstance(value, os.PathLike)


def _flat_or_curve(layout: TableSchema, key: str) -> PlainValidator:
    def parse(value: Any, reading: ParseContext) -> float | Quotes:
        if (
            names_file(value)
            or is_list(value)
            or is_frame(value)
            or isinstance(value, Quotes | dict)
        ):
            return read_curve(value, layout, key, reading)
        return RATE.number_or_percent(value)

    return read_in_context(parse)


class MarketSpec(Section):
    """The spot, and continuous rates that are flat or quoted."""

    spot: Annotated[float, read_by(Range(0, MAX_AMOUNT, above=True).number)] = 100.0
    rate: Annotated[float | Quotes, _flat_or_curve(RATE_CURVE, "market.rate")] = 0.0
    dividend: Annotated[float | Quotes, _flat_or_curve(DIVIDEND_CURVE, "market.dividend")] = 0.0
    valuation_date: Annotated[date | None, read_by(parse_date)] = None

    def build(self) -> Market:
        return Market(self.spot, _zero_curve(self.rate), _zero_curve(self.dividend))


def _zero_curve(rate: float | Quotes) -> ZeroCurve:
    if not isinstance(rate, Quotes):
        return ZeroCurve.flat(rate)
    times, rates = np.array(rate.times), np.array(rate.values)
    later = times > SAME_TIME  # a zero rate at time 0 discounts nothing
    return ZeroCurve(times[later], rates[later]) if later.any() else ZeroCurve.flat(rates[0])
