"""Collecting the errors and warnings of an input, and quoting values in messages."""

import difflib
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any, TypeVar

from lhdist.errors import InputError
from lhdist.parsing.row_count import RowCount
from lhdist.parsing.scoped import Scoped

T = TypeVar("T")

_MAX_LISTED = 40
_MAX_SHOWN = 60


@dataclass
class ParseContext:
    """The state of reading one input. It collects errors, so as to report them together.

    Attributes
    ----------
    name
        What messages call the input.
    folder
        The folder from which relative paths start.
    valuation_date
        The date from which other dates are counted.
    ignore_columns
        The titles of the columns to leave unread in every table.
    where, columns
        The values that select a table's rows, and the user's own titles for its columns.
    row_counts
        What became of the rows of each table, by its name.
    underlyings
        The underlying that each table names, by the table's name.
    errors
        The errors so far, each starting with its place.
    notes
        Remarks that may explain the errors. They are shown only if there is an error.
    """

    name: str
    folder: Path = field(default_factory=Path)
    valuation_date: date | None = None
    ignore_columns: tuple[str, ...] = ()
    where: Scoped = field(default_factory=Scoped)
    columns: Scoped = field(default_factory=Scoped)
    row_counts: dict[str, RowCount] = field(default_factory=dict)
    underlyings: dict[str, str] = field(default_factory=dict)
    errors: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    _remarks: list[str] = field(default_factory=list)
    _warnings: list[str] = field(default_factory=list)
    _rows_by_warning: dict[str, dict[str, str]] = field(default_factory=dict)
    _unread: dict[str, dict[str, str]] = field(default_factory=dict)

    @property
    def warnings(self) -> list[str]:
        unread = [_unread_warning(name, hints) for name, hints in self._unread.items() if hints]
        of_rows = [
            f"{place}{f' and {len(others):,} more' * bool(others)}: {warning}"
            for (place, warning), *others in map(dict.items, self._rows_by_warning.values())
        ]
        return [*self._warnings, *of_rows, *unread]

    @property
    def remarks(self) -> list[str]:
        """How the tables were understood, and which rows were left out. None calls for action."""
        counts = (f"{name}: {count}." for name, count in self.row_counts.items() if count.left_out)
        return list(dict.fromkeys([*self._remarks, *counts]))

    def place(self, key: str) -> str:
        """Return how a message refers to a key of the input."""
        return f"{self.name}, {key}"

    def path(self, given: str | os.PathLike[str]) -> Path:
        return self.folder / os.path.expanduser(given)

    def add_error(self, place: str, problem: object) -> None:
        self.errors.append(f"{place}: {problem}")

    def remark(self, place: str, text: str) -> None:
        self._remarks.append(f"{place}: {text}.")

    def warn(self, place: str, warning: str) -> None:
        self._warnings.append(f"{place}: {warning}")

    def warn_of_row(self, place: str, warning: str, kind: str = "") -> None:
        """Give a warning, or a `kind` of them, once for each table, with a count of its rows."""
        table = place.rpartition(", ")[0]
        self._rows_by_warning.setdefault(f"{table}: {kind or warning}", {})[place] = warning

    def record_unread(self, table: str, hints: dict[str, str]) -> None:
        """Record a table's unread columns, each with a hint.

        A table may be read twice, as for rates and for dividends. Then a column counts as unread
        only if it was unread both times.
        """
        before = self._unread.get(table, hints)
        self._unread[table] = {title: hint for title, hint in before.items() if title in hints}

    @contextmanager
    def at(self, place: str) -> Iterator[None]:
        """Record an InputError of the block as an error at `place`, and carry on."""
        try:
            yield
        except InputError as error:
            self.add_error(place, error)

    def raise_errors(self) -> None:
        """Raise one InputError that lists the errors, if there are any."""
        errors = list(dict.fromkeys(self.errors))
        notes = list(dict.fromkeys(self.notes))
        if len(errors) == 1:
            raise InputError("\n  ".join([*errors, *notes]))
        if errors:
            lines = [f"{self.name} has {len(errors):,} errors:", *errors[:_MAX_LISTED]]
            if len(errors) > _MAX_LISTED:
                lines.append(f"and {len(errors) - _MAX_LISTED:,} more")
            raise InputError("\n  ".join([*lines, *notes]))


def _unread_warning(table: str, hints: dict[str, str]) -> str:
    titles = ", ".join(f"{title} ({hint})" if hint else title for title, hint in hints.items())
    subject = f"the column {titles} is" if len(hints) == 1 else f"the columns {titles} are"
    return (
        f"{table}: {subject} not read, so the results take no account of the values there. "
        "Rename any that should be read, and list those that don't matter in ignore_columns"
    )


@dataclass(frozen=True)
class Unreadable:
    """A cell that has no clear value. It is an error only if the cell is needed."""

    text: str
    reason: str

    def __str__(self) -> str:
        return self.text


@dataclass
class Row:
    """One row of a table. `values` has its cells by field, without the blank ones.

    `others` has the cells of the columns that hold no field, by title, if the reader keeps them.
    """

    place: str
    values: Mapping[str, Any]
    context: ParseContext
    is_valid: bool = True
    count: RowCount | None = None
    others: Mapping[str, Any] = field(default_factory=dict)

    def with_values(self, values: Mapping[str, Any]) -> "Row":
        return Row(self.place, values, self.context, self.is_valid, self.count, self.others)

    def leave_out(self, reason: str) -> None:
        """Count the row under a reason, in place of among those that are read."""
        if self.count:
            self.count.read -= 1
            self.count.left_out[reason] += 1

    def add_error(self, field: str, problem: object) -> None:
        self.is_valid = False
        self.context.add_error(f"{self.place}, {field}", problem)

    def take(self, field: str, parse: Callable[..., T], *arguments: Any) -> T | None:
        """Return `parse(value, *arguments)` for a field, or record an error and return None."""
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


def display(value: object) -> str:
    """Return a value as a message quotes it: short, and much as the user wrote it."""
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
    """Return the first few distinct values, as a message quotes them."""
    different = list(dict.fromkeys(map(display, values)))
    more = f" and {len(different) - most:,} more" if len(different) > most else ""
    return ", ".join(different[:most]) + more


def nearest(word: str, choices: Iterable[str], cutoff: float = 0.7) -> str | None:
    """Return the choice of which `word` may be a misspelling, if there is one."""
    by_lower = {choice.lower(): choice for choice in choices}
    matches = difflib.get_close_matches(word.lower(), by_lower, n=1, cutoff=cutoff)
    return by_lower[matches[0]] if matches else None


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return the remedy for an unknown word: the nearest choice, or else all the choices."""
    choices = list(choices)
    near = nearest(word, choices)
    return f"did you mean {near}?" if near else f"choose from {', '.join(choices)}"
