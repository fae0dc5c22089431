"""The header of a table: which of its columns holds which field."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

from lhdist.errors import InputError
from lhdist.job.reading import Reading, nearest, shown
from lhdist.job.values import squashed

_HARMLESS = re.compile(r"[(\[](?:y|yrs?|years?|%)[)\]]|%|^#|:$")


@dataclass(frozen=True)
class Column:
    """What a field holds, and the other names that it goes by, best first.

    `stand_ins` name another field's column, which serves if this field has none of its own.
    """

    kind: Literal["label", "word", "number", "time", "schedule"]
    aliases: tuple[str, ...] = ()
    stand_ins: tuple[str, ...] = ()


@dataclass(frozen=True)
class Layout:
    """The columns of one kind of table, which needs one field out of each group in `needs`.

    A column named in `telling` is not read, but to pass over it deserves a warning.
    """

    columns: Mapping[str, Column]
    needs: tuple[tuple[str, ...], ...]
    telling: tuple[str, ...] = ()

    @cached_property
    def _fields(self) -> dict[str, str]:
        return {
            squashed(name): field
            for field, column in self.columns.items()
            for name in (field, *column.aliases, *column.stand_ins)
        }

    def field(self, title: Any) -> str | None:
        """The field that a column with this title holds."""
        return self._fields.get(_plain(title))

    def lacks(self, titles: Sequence[Any]) -> list[str]:
        """The needed columns that a header doesn't have."""
        fields = set(map(self.field, titles))
        return [" or ".join(group) for group in self.needs if fields.isdisjoint(group)]

    def positions(self, titles: Sequence[Any], place: str, reading: Reading) -> dict[str, int]:
        """The position of each field in a header, with a warning for each doubtful column."""
        if lacking := self.lacks(titles):
            given = ", ".join(shown(title) for title in titles[:20] if title != "")
            raise InputError(f"no column among {given} is named {lacking[0]}; add or rename one")
        names = [_plain(title) for title in titles]
        positions: dict[str, int] = {}
        for name, field in self._fields.items():
            if names.count(name) > 1:
                raise InputError(f"two columns are named {name}; remove or rename one")
            if name in names:
                positions.setdefault(field, names.index(name))
        for i, title in enumerate(titles):
            if i not in positions.values() and (doubt := self._doubt(names[i], positions, titles)):
                reading.warn(place, f"the column {shown(title)} is not read; {doubt}")
        return positions

    def _doubt(self, name: str, positions: Mapping[str, int], titles: Sequence[Any]) -> str | None:
        """Why a column that is not read may matter."""
        if field := self._fields.get(name):
            stands_in = name in map(squashed, self.columns[field].stand_ins)
            return None if stands_in else f"{shown(titles[positions[field]])} is read in its place"
        if name in map(squashed, self.telling):
            return "put sizes in a column named quantity, negative for a sale"
        absent = {
            other: field
            for other, field in self._fields.items()
            if field not in positions and len(other) > 2
        }
        within = (other for other in absent if other in name)
        near = nearest(name, absent, cutoff=0.75) or next(within, None)
        return f"did you mean {absent[near]}?" if near else None


def _plain(title: Any) -> str:
    return _HARMLESS.sub("", squashed(title)) if isinstance(title, str) else ""
