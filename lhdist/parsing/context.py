"""The state of one reading of a job, which gathers faults so as to report them together."""

import difflib
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any, TypeVar

from lhdist.errors import InputError

_MAX_LISTED = 40
_MAX_SHOWN = 60


@dataclass
class ParseContext:
    """`name` is for messages, and relative paths start from `folder`.

    `ignore_columns` has the titles of columns that no table is to read. `notes` follow the faults
    if there are any, and may explain them.
    """

    name: str
    folder: Path = field(default_factory=Path)
    valuation_date: date | None = None
    ignore_columns: tuple[str, ...] = ()
    errors: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    _warnings: list[str] = field(default_factory=list)
    _unread: dict[str, dict[str, str]] = field(default_factory=dict)

    @property
    def warnings(self) -> list[str]:
        unread = [_unread_warning(name, hints) for name, hints in self._unread.items() if hints]
        return [*self._warnings, *unread]

    def place(self, key: str) -> str:
        """How a message refers to a key of the job."""
        return f"{self.name}, {key}"

    def path(self, given: str | os.PathLike[str]) -> Path:
        return self.folder / os.path.expanduser(given)

    def add_error(self, place: str, problem: object) -> None:
        self.errors.append(f"{place}: {problem}")

    def warn(self, place: str, doubt: str) -> None:
        self._warnings.append(f"{place}: {doubt}")

    def note_unread(self, table: str, hints: dict[str, str]) -> None:
        """Note a table's unread columns. Of a table that is read twice, those unread both times."""
        before = self._unread.get(table, hints)
        self._unread[table] = {title: hint for title, hint in before.items() if title in hints}

    @contextmanager
    def at(self, place: str) -> Iterator[None]:
        """Note an InputError as a fault at `place`, and carry on after the block."""
        try:
            yield
        except InputError as error:
            self.add_error(place, error)

    def raise_errors(self) -> None:
        """Raise one InputError that lists the faults, if there are any."""
        faults = list(dict.fromkeys(self.errors))
        notes = list(dict.fromkeys(self.notes))
        if len(faults) == 1:
            raise InputError("\n  ".join([*faults, *notes]))
        if faults:
            lines = [f"{self.name} has {len(faults):,} faults:", *faults[:_MAX_LISTED]]
            if len(faults) > _MAX_LISTED:
                lines.append(f"and {len(faults) - _MAX_LISTED:,} more")
            raise InputError("\n  ".join([*lines, *notes]))


def _unread_warning(table: str, hints: dict[str, str]) -> str:
    titles = ", ".join(f"{title} ({hint})" if hint else title for title, hint in hints.items())
    subject = f"the column {titles} is" if len(hints) == 1 else f"the columns {titles} are"
    return (
        f"{table}: {subject} not read, so the results take no account of what stands there. "
        "Rename any that should be read, and list those that don't matter in ignore_columns"
    )


def display(value: object) -> str:
    """A value as a message quotes it: short, and much as the user wrote it."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int) and value.bit_length() > 1000:
        return "a number of hundreds of digits"
    if isinstance(value, float):
        return f"{value:.12g}"
    try:
        text = repr(value) if isinstance(value, str) else str(value)
    except RecursionError:
        return "a deeply nested value"
    return text if len(text) <= _MAX_SHOWN else text[:_MAX_SHOWN] + "..."


def listed(values: Iterable[object], most: int = 8) -> str:
    """The first few different values, as a message quotes them."""
    different = list(dict.fromkeys(map(display, values)))
    more = f" and {len(different) - most:,} more" if len(different) > most else ""
    return ", ".join(different[:most]) + more


def nearest(word: str, choices: Iterable[str], cutoff: float = 0.7) -> str | None:
    """The choice that `word` may be a misspelling of."""
    matches = difflib.get_close_matches(word.lower(), list(choices), n=1, cutoff=cutoff)
    return matches[0] if matches else None


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The remedy for an unknown word: the near choice, or else all of them."""
    choices = list(choices)
    near = nearest(word, choices)
    return f"did you mean {near}?" if near else f"choose from {', '.join(choices)}"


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
    reading: ParseContext
    sound: bool = True

    def add_error(self, field: str, problem: object) -> None:
        self.sound = False
        self.reading.add_error(f"{self.place}, {field}", problem)

    def take(self, field: str, parse: Callable[..., T], *arguments: Any) -> T | None:
        """`parse(value, *arguments)` of a field that must be there, or None after a fault."""
        value = self.values.get(field)
        if value is None:
            self.add_error(field, "this is missing; give it a value")
        elif isinstance(value, Unreadable):
            self.add_error(field, value.reason)
        else:
            try:
                return parse(value, *arguments)
            except InputError as error:
                self.add_error(field, error)
        return None
