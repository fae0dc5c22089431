"""The [market] table of a job."""

from collections.abc import Callable, Mapping
from datetime import date
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from lhdist.errors import InputError
from lhdist.job.curves import RATE, RATE_CURVE, Quotes, read_curve
from lhdist.job.dividends import AMOUNT, read_dividends
from lhdist.job.history import History, read_history
from lhdist.job.holidays import read_holidays
from lhdist.job.section import OnResume, Section, names_file, read_by, read_in_context
from lhdist.limits import MAX_AMOUNT
from lhdist.model.grid import SAME_TIME
from lhdist.model.market import Market, ZeroCurve
from lhdist.parsing.calendars import WEEKDAYS, Calendar, Timeline, parse_calendar_name
from lhdist.parsing.context import ParseContext
from lhdist.parsing.dates import parse_date
from lhdist.parsing.table import is_frame
from lhdist.parsing.values import Range, is_list

DATE_KEYS = ("calendar", "holidays", "history")
"""The keys that act only through the instruments' times and closes, as the book is read."""


def _flat_or_curve(read: Callable[[Any, ParseContext], float | Quotes]) -> PlainValidator:
    def parse(value: Any, context: ParseContext) -> float | Quotes:
        is_table = is_list(value) or is_frame(value) or isinstance(value, Quotes | dict)
        if is_table or names_file(value):
            return read(value, context)
        return RATE.number_or_percent(value)

    return read_in_context(parse)


def _rate_curve(value: Any, context: ParseContext) -> Quotes:
    return read_curve(value, RATE_CURVE, "market.rate", context)


class MarketSpec(Section):
    """The [market] table: the spot, its rates and dividends, its calendar and its history.

    A store compares each instrument's own times and closes, so the DATE_KEYS may differ from its.
    """

    spot: Annotated[float, read_by(Range(0, MAX_AMOUNT, above=True).number)] = 100.0
    rate: Annotated[float | Quotes, _flat_or_curve(_rate_curve)] = 0.0
    dividend: Annotated[float | Quotes, _flat_or_curve(read_dividends)] = 0.0
    valuation_date: Annotated[date | None, read_by(parse_date)] = None
    calendar: Annotated[str | None, read_by(parse_calendar_name), OnResume.IGNORED] = None
    holidays: Annotated[
        tuple[date, ...] | None, read_in_context(read_holidays), OnResume.IGNORED
    ] = None
    history: Annotated[History | None, read_in_context(read_history), OnResume.IGNORED] = None

    @classmethod
    def key_errors(cls, given: Mapping[str, Any]) -> dict[str, str]:
        needing = [key for key in DATE_KEYS if key in given]
        if needing and "valuation_date" not in given:
            return {"valuation_date": f"this is missing, and market.{needing[0]} needs it; set it"}
        return {}

    @model_validator(mode="after")
    def _check_dividends(self) -> Self:
        if not self.cash_dividends:
            return self
        market, times = self.build(), [time for time, _ in self.cash_dividends]
        for time, value in zip(times, market.dividends_value(times), strict=True):
            if value >= self.spot:
                raise InputError(
                    f"the cash dividends up to {self.timeline.describe(time)} are worth "
                    f"{value:.6g} today, which leaves no forward from a spot of {self.spot:g}; "
                    "give the amounts in the spot's units, and check market.spot"
                )
        return self

    @property
    def cash_dividends(self) -> tuple[tuple[float, float], ...]:
        """The time and the amount of each dividend, if `dividend` gives cash amounts."""
        quotes = self.dividend
        if isinstance(quotes, Quotes) and quotes.column == AMOUNT:
            return tuple(zip(quotes.times, quotes.values, strict=True))
        return ()

    @property
    def timeline(self) -> Timeline:
        if not (self.calendar or self.holidays):
            return Timeline(self.valuation_date)
        calendar = Calendar(self.calendar or WEEKDAYS, frozenset(self.holidays or ()))
        return Timeline(self.valuation_date, calendar)

    def resolved(self) -> dict[str, Any]:
        return {k: v for k, v in super().resolved().items() if v or k not in DATE_KEYS}

    def build(self) -> Market:
        cash = self.cash_dividends
        yields = _zero_curve(0.0 if cash else self.dividend)
        return Market(self.spot, _zero_curve(self.rate), yields, cash)


def _zero_curve(rate: float | Quotes) -> ZeroCurve:
    if not isinstance(rate, Quotes):
        return ZeroCurve.flat(rate)
    if not rate.times:
        return ZeroCurve.flat(0.0)  # The curve couldn't be read, and its errors will be raised.
    times, rates = np.array(rate.times), np.array(rate.values)
    later = times > SAME_TIME  # A rate at time 0 discounts nothing.
    return ZeroCurve(times[later], rates[later]) if later.any() else ZeroCurve.flat(rates[0])
