"""A row of a book or a curve, whether it comes from a file or from the job itself."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from lhdist.errors import InputError
from lhdist.job.reading import Reading

T = TypeVar("T")


@dataclass(frozen=True)
class Unreadable:
    """Stands for a cell that has no clear value. It is a fault only if the cell is needed."""

    text: str
    reason: str

    def __str__(self) -> str:
        return self.text


@dataclass
class Row:
    """The `values` that are not blank, by field. `sound` turns false at the first fault."""

    place: str
    values: Mapping[str, Any]
    reading: Reading
    sound: bool = True

    def fault(self, field: str, problem: object) -> None:
        self.sound = False
        self.reading.fault(f"{self.place}, {field}", problem)

    def take(self, field: str, parse: Callable[..., T], *arguments: Any) -> T | None:
        """`parse(value, *arguments)` of a field that must be there, or None after a fault."""
        value = self.values.get(field)
        if value is None:
            self.fault(field, "this is missing; give it a value")
        elif isinstance(value, Unreadable):
            self.fault(field, value.reason)
        else:
            try:
                return parse(value, *arguments)
            except InputError as error:
                self.fault(field, error)
        return None
