"""The header of a table: which of its columns holds which field, and which are not read."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

from lhdist.errors import InputError
from lhdist.job.reading import Reading, nearest, shown
from lhdist.job.values import squashed

_DECORATION = re.compile(r"[(\[](?:y|yrs?|years?|%)[)\]]|%|^#|[:.]$")
_INDEX_TITLES = ("", "unnamed:0", "index")  # how pandas and R write their row numbers
_MAX_HINTS = 100

Cells = Sequence[Any]


@dataclass(frozen=True)
class Column:
    """What a field holds, and the titles under which it may be found.

    Attributes:
        kind: how its cells are read.
        aliases: the other names of the field, best first.
        loose_names: names that may also mean something else. A column with such a title holds
            this field only if `recognises` accepts the set of its cells that are not blank.
        qualifies: a field that this one explains, as a unit explains a tenor. If several columns
            give that field, this one is not read, since it could belong to any of them.
    """

    kind: Literal["label", "word", "number", "time", "schedule"]
    aliases: tuple[str, ...] = ()
    loose_names: tuple[str, ...] = ()
    recognises: Callable[[set[str]], bool] = bool
    qualifies: str | None = None


@dataclass(frozen=True)
class Layout:
    """The columns of one kind of table.

    Attributes:
        columns: the fields, by name.
        needs: groups of fields. A header must have one field out of each group.
        harmless: the titles of columns that may be left unread without a warning.
        other_header: recognises the header of another form of the table, which the caller reads
            with a layout of its own.
    """

    columns: Mapping[str, Column]
    needs: tuple[tuple[str, ...], ...]
    harmless: tuple[str, ...] = ()
    other_header: Callable[[Cells], bool] = lambda titles: False

    @cached_property
    def _fields(self) -> dict[str, str]:
        return {
            plain_title(name): field
            for field, column in self.columns.items()
            for name in (field, *column.aliases)
        }

    def field(self, title: Any) -> str | None:
        """The field that a column with this title holds, judged by the title alone."""
        return self._fields.get(plain_title(title))

    def lacks(self, titles: Cells) -> list[str]:
        """The needed columns that a header doesn't have."""
        fields = set(map(self.field, titles))
        return [" or ".join(group) for group in self.needs if fields.isdisjoint(group)]

    def positions(
        self,
        titles: Cells,
        columns: Sequence[Cells],
        place: str,
        reading: Reading,
        used: Collection[int] = (),
    ) -> dict[str, int]:
        """The position of each field. The other columns, unless `used`, are noted as not read."""
        ignored = set(map(plain_title, reading.ignore_columns))
        names = {
            i: name
            for i, title in enumerate(titles)
            if (name := plain_title(title)) not in ignored and f"column{i + 1}" not in ignored
        }
        if lacking := self.lacks(list(names.values())):
            given = ", ".join(shown(titles[i]) for i in list(names)[:20] if titles[i] != "")
            raise InputError(f"no column among {given} is named {lacking[0]}; add or rename one")
        fields = {i: self._field_holding(name, columns[i]) for i, name in names.items()}
        positions = self._choose(fields, names)
        quiet = set(map(plain_title, self.harmless))
        unread: dict[str, str] = {}
        for i, name in names.items():
            if i in positions.values() or i in used or name in quiet:
                continue
            if any(cell != "" for cell in columns[i]) and not _is_index(i, name, columns[i]):
                label = shown(titles[i]) if titles[i] != "" else f"'column {i + 1}' (no title)"
                hinted = len(unread) < _MAX_HINTS
                unread[label] = self._hint(name, fields[i], positions, titles) if hinted else ""
        reading.note_unread(place, unread)
        return positions

    def _field_holding(self, name: str, cells: Cells) -> str | None:
        for field, column in self.columns.items():
            if name in map(plain_title, column.loose_names):
                filled = {str(cell) for cell in cells} - {""}
                if filled and column.recognises(filled):
                    return field
        return self._fields.get(name)

    def _choose(self, fields: Mapping[int, str | None], names: Mapping[int, str]) -> dict[str, int]:
        """For each field, the position of the column that has its best name."""
        positions = {}
        for field, column in self.columns.items():
            if column.qualifies and list(fields.values()).count(column.qualifies) > 1:
                continue
            held = [i for i in fields if fields[i] == field]
            for name in map(plain_title, (field, *column.aliases, *column.loose_names)):
                found = [i for i in held if names[i] == name]
                if len(found) > 1:
                    raise InputError(f"two columns are named {name}; remove or rename one")
                if found and field not in positions:
                    positions[field] = found[0]
        return positions

    def _hint(self, name: str, field: str | None, taken: Mapping[str, int], titles: Cells) -> str:
        """Why a column is not read, where that can be told."""
        if field and field in taken:
            return f"{shown(titles[taken[field]])} is read in its place"
        if field:
            return f"several columns give the {self.columns[field].qualifies}"
        absent = {
            other: meant
            for other, meant in self._fields.items()
            if meant not in taken and len(other) > 2
        }
        extended = (other for other in absent if name.startswith(f"{other}("))
        near = nearest(name, absent, cutoff=0.8) or next(extended, None)
        return f"did you mean {absent[near]}?" if near else ""


def plain_title(title: Any) -> str:
    """A title without its case, its spacing, or a unit of years or per cent."""
    return _DECORATION.sub("", squashed(str(title)))


def _is_index(position: int, name: str, cells: Cells) -> bool:
    return position == 0 and name in _INDEX_TITLES and all(str(cell).isdigit() for cell in cells)
