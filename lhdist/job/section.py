"""The base class of a job's tables of settings, and the [store] table."""

import os
import re
from collections.abc import Callable, Mapping
from datetime import date
from enum import Enum
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, PlainValidator, ValidationInfo

from lhdist.errors import InputError
from lhdist.instruments.paths import QUANTITIES
from lhdist.job.curves import Quotes
from lhdist.job.fitted import Fitted
from lhdist.job.history import History
from lhdist.model.leverage import Leverage
from lhdist.parsing.context import ParseContext
from lhdist.parsing.dates import parse_positive_time
from lhdist.parsing.headers import is_value
from lhdist.parsing.values import parse_choice, parse_flag, parse_list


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
    if isinstance(value, Quotes | History | Fitted | Leverage):
        return value.as_table()
    if isinstance(value, date):
        return value.isoformat()
    if not isinstance(value, tuple):
        return value
    return list(value if value and isinstance(value[0], float) else map(plain, value))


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
    """Return whether a value is a path rather than a date or a number, even a badly written one."""
    if isinstance(value, str):
        return not (re.fullmatch(r"[-+\d.,%\seE]*|nan|-?inf", value) or is_value(value))
    return isinstance(value, os.PathLike)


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
