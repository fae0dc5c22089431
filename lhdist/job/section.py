"""The base class of a job's tables of settings, and the [market] and [store] tables."""

import os
import re
from collections.abc import Callable, Mapping
from datetime import date
from enum import Enum
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, PlainValidator, ValidationInfo

from lhdist.errors import InputError
from lhdist.instruments.paths import QUANTITIES
from lhdist.job.curves import DIVIDEND_CURVE, RATE, RATE_CURVE, Quotes, read_curve
from lhdist.limits import MAX_AMOUNT
from lhdist.model.grid import SAME_TIME
from lhdist.model.market import Market, ZeroCurve
from lhdist.parsing.columns import TableSchema
from lhdist.parsing.context import ParseContext
from lhdist.parsing.dates import parse_date, parse_positive_time
from lhdist.parsing.table import is_frame
from lhdist.parsing.values import Range, is_list, parse_choice, parse_flag, parse_list


class OnResume(Enum):
    """A mark on a key whose value may differ from the one in the store that a job continues."""

    EXTENDS = "a new value may call for more paths"
    IGNORED = "the store keeps its own value"


class Section(BaseModel):
    """One table of a job. It is validated with a ParseContext as pydantic's context."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @classmethod
    def key_errors(cls, given: Mapping[str, Any]) -> dict[str, str]:
        """Return, by key, what is wrong with this choice of keys, whatever the values."""
        return {}

    @classmethod
    def keys_marked(cls, mark: OnResume) -> list[str]:
        return [key for key, field in cls.model_fields.items() if mark in field.metadata]

    def given(self) -> dict[str, Any]:
        """Return the keys that the job sets, with their values."""
        return {key: value for key, value in self if key in self.model_fields_set}

    def resolved(self) -> dict[str, Any]:
        """Return every key's value, defaults included, as plain JSON."""
        return {key: plain(value) for key, value in self}


def plain(value: Any) -> Any:
    """Return a setting or a term as plain JSON."""
    if isinstance(value, Quotes):
        return value.as_table()
    if isinstance(value, date):
        return value.isoformat()
    return list(value) if isinstance(value, tuple) else value


def read_by(parse: Callable[..., Any], *arguments: Any) -> PlainValidator:
    """Return a validator that calls `parse(value, *arguments)`."""
    return PlainValidator(lambda value: parse(value, *arguments))


def read_in_context(parse: Callable[[Any, ParseContext], Any]) -> PlainValidator:
    """Return a validator for a field that depends on the job's folder or valuation date."""

    def validate(value: Any, info: ValidationInfo) -> Any:
        return parse(value, info.context or ParseContext("the job"))

    return PlainValidator(validate)


Flag = Annotated[bool, read_by(parse_flag)]
TIME = read_in_context(lambda value, context: parse_positive_time(value, context.valuation_date))


def names_file(value: Any) -> bool:
    """Return whether a value is a path rather than a number, even a badly written one."""
    if isinstance(value, str):
        return not re.fullmatch(r"[-+\d.,%\seE]*|nan|-?inf", value)
    return isinstance(value, os.PathLike)


def _flat_or_curve(schema: TableSchema, key: str) -> PlainValidator:
    def parse(value: Any, context: ParseContext) -> float | Quotes:
        is_table = is_list(value) or is_frame(value) or isinstance(value, Quotes | dict)
        if is_table or names_file(value):
            return read_curve(value, schema, key, context)
        return RATE.number_or_percent(value)

    return read_in_context(parse)


class MarketSpec(Section):
    """The [market] table: the spot, and continuous rates that are flat or quoted."""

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
    later = times > SAME_TIME  # A rate at time 0 discounts nothing.
    return ZeroCurve(times[later], rates[later]) if later.any() else ZeroCurve.flat(rates[0])


def _quantities(value: Any) -> tuple[str, ...]:
    names = value.split(",") if isinstance(value, str) else value
    quantities = parse_list(names, lambda name: parse_choice(name, QUANTITIES))
    if repeated := [name for name in QUANTITIES if quantities.count(name) > 1]:
        raise InputError(f"{repeated[0]} is listed twice; list it once")
    return quantities


class StoreSpec(Section):
    """The [store] table, which says what a run keeps besides its prices."""

    keep_paths: Flag = True
    quantities: Annotated[tuple[str, ...], read_by(_quantities)] = QUANTITIES
    factors: Flag = False
    dtype: Annotated[str, read_by(parse_choice, ("float64", "float32"))] = "float64"
