"""What the job's tables of settings share, and the kinds of value that they hold."""

from collections.abc import Callable, Mapping
from datetime import date
from enum import Enum
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, PlainValidator, ValidationInfo

from lhdist.job.curves import Quotes
from lhdist.parsing.context import ParseContext
from lhdist.parsing.dates import parse_positive_time
from lhdist.parsing.values import parse_flag


class OnResume(Enum):
    """Marks a key that may differ from its value in the store that a job continues."""

    EXTENDS = "a new value may call for more paths"
    IGNORED = "the store keeps its own value"


class Section(BaseModel):
    """One table of a job. Validation takes the ParseContext as its context."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @classmethod
    def key_errors(cls, given: Mapping[str, Any]) -> dict[str, str]:
        """By key, what is wrong with this choice of keys, whatever their values."""
        return {}

    @classmethod
    def keys_marked(cls, mark: OnResume) -> list[str]:
        return [key for key, field in cls.model_fields.items() if mark in field.metadata]

    def given(self) -> dict[str, Any]:
        """The keys that the job names, with their values. The others have their defaults."""
        return {key: value for key, value in self if key in self.model_fields_set}

    def resolved(self) -> dict[str, Any]:
        """Every key's value as plain JSON."""
        return {key: plain(value) for key, value in self}


def plain(value: Any) -> Any:
    """A setting or a term as plain JSON."""
    if isinstance(value, Quotes):
        return value.as_table()
    if isinstance(value, date):
        return value.isoformat()
    return list(value) if isinstance(value, tuple) else value


def read_by(parse: Callable[..., Any], *arguments: Any) -> PlainValidator:
    """Validate a field with `parse(value, *arguments)`."""
    return PlainValidator(lambda value: parse(value, *arguments))


def read_in_context(parse: Callable[[Any, ParseContext], Any]) -> PlainValidator:
    """Validate a field that depends on the job's folder or valuation date."""

    def validate(value: Any, info: ValidationInfo) -> Any:
        return parse(value, info.context or ParseContext("the job"))

    return PlainValidator(validate)


Flag = Annotated[bool, read_by(parse_flag)]
TIME = read_in_context(lambda value, reading: parse_positive_time(value, reading.valuation_date))
