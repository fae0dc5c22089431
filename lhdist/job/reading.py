"""The state of one reading of a job, which gathers faults so as to report them together."""

import difflib
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

from lhdist.errors import InputError

_MAX_LISTED = 40
_MAX_SHOWN = 60


@dataclass
class Reading:
    """`name` is for messages, and relative paths start from `folder`."""

    name: str
    folder: Path = field(default_factory=Path)
    valuation_date: date | None = None
    faults: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def place(self, key: str) -> str:
        """How a message refers to a key of the job."""
        return f"{self.name}, {key}"

    def path(self, given: str | os.PathLike[str]) -> Path:
        return self.folder / os.path.expanduser(given)

    def fault(self, place: str, problem: object) -> None:
        self.faults.append(f"{place}: {problem}")

    def warn(self, place: str, doubt: str) -> None:
        self.warnings.append(f"{place}: {doubt}")

    @contextmanager
    def at(self, place: str) -> Iterator[None]:
        """Note an InputError as a fault at `place`, and carry on after the block."""
        try:
            yield
        except InputError as error:
            self.fault(place, error)

    def raise_faults(self) -> None:
        """Raise one InputError that lists the faults, if there are any."""
        faults = list(dict.fromkeys(self.faults))
        if len(faults) == 1:
            raise InputError(faults[0])
        if faults:
            lines = [f"{self.name} has {len(faults):,} faults:", *faults[:_MAX_LISTED]]
            if len(faults) > _MAX_LISTED:
                lines.append(f"and {len(faults) - _MAX_LISTED:,} more")
            raise InputError("\n  ".join(lines))


def shown(value: object) -> str:
    """A value as a message quotes it: short, and much as the user wrote it."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int) and value.bit_length() > 1000:
        return "a number of hundreds of digits"
    if isinstance(value, float):
        return f"{value:.12g}"
    text = repr(value) if isinstance(value, str) else str(value)
    return text if len(text) <= _MAX_SHOWN else text[:_MAX_SHOWN] + "..."


def nearest(word: str, choices: Iterable[str], cutoff: float = 0.7) -> str | None:
    """The choice that `word` may be a misspelling of."""
    matches = difflib.get_close_matches(word.lower(), list(choices), n=1, cutoff=cutoff)
    return matches[0] if matches else None


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The remedy for an unknown word: the near choice, or else all of them."""
    choices = list(choices)
    near = nearest(word, choices)
    return f"did you mean {near}?" if near else f"choose from {', '.join(choices)}"
