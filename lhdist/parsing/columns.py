"""Matching the titles of a table's columns to fields, and reporting the columns left unread."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

from lhdist.errors import InputError
from lhdist.parsing.context import ParseContext, Row, display, nearest
from lhdist.parsing.dates import is_tenor
from lhdist.parsing.values import Percent, is_list, squashed

_TITLE_EXTRAS = re.compile(r"[(\[](?:y|yrs?|years?|%)[)\]]|%|^#|[:.]$")
_INDEX_TITLES = ("", "unnamed:0", "index")  # how pandas and R write their row numbers
_MAX_HINTS = 100

Cells = Sequence[Any]


@dataclass(frozen=True)
class Column:
    """What a field holds, and the titles under which it may be found.

    Attributes
    ----------
    kind
        How its cells are read.
    aliases
        The other names of the field, in order of preference.
    loose_names, recognises
        Names that may also mean something else. A column with such a title holds this field only
        if `recognises` accepts the set of its cells that are not blank.
    qualifies
        A field that this one explains, as a unit explains a tenor. If several columns give that
        field, this one is not read, because it could belong to any of them.
    """

    kind: Literal["label", "word", "flag", "number", "numbers", "time", "schedule"]
    aliases: tuple[str, ...] = ()
    loose_names: tuple[str, ...] = ()
    recognises: Callable[[set[str]], bool] = bool
    qualifies: str | None = None


@dataclass(frozen=True)
class TableSchema:
    """The columns of one kind of table.

    Attributes
    ----------
    columns
        The fields, by name. If two of them share a title, the later one gets it.
    needs
        Groups of fields. A header must have one field of each group.
    harmless
        The titles of the columns that may be left unread without a warning.
    other_header
        Recognises the header of another form of the table, which the caller then reads with a
        different schema.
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
        """Return the field that a column holds, judging by its title alone."""
        return self._fields.get(plain_title(title))

    def lacks(self, titles: Cells) -> list[str]:
        """Return the names of the needed columns that a header doesn't have."""
        fields = set(map(self.field, titles))
        return [" or ".join(group) for group in self.needs if fields.isdisjoint(group)]

    def positions(
        self,
        titles: Cells,
        columns: Sequence[Cells],
        place: str,
        context: ParseContext,
        used: Collection[int] = (),
    ) -> dict[str, int]:
        """Return each field's position, and report other columns as unread unless `used`."""
        ignored = set(map(plain_title, context.ignore_columns))
        names = {
            i: name
            for i, title in enumerate(titles)
            if (name := plain_title(title)) not in ignored and f"column{i + 1}" not in ignored
        }
        if lacking := self.lacks(list(names.values())):
            given = ", ".join(display(titles[i]) for i in list(names)[:20] if titles[i] != "")
            raise InputError(f"no column among {given} is named {lacking[0]}; add or rename one")
        fields = {i: self._field_holding(name, columns[i]) for i, name in names.items()}
        positions = self._choose(fields, names)
        quiet = set(map(plain_title, self.harmless))
        unread: dict[str, str] = {}
        for i, name in names.items():
            if i in positions.values() or i in used or name in quiet:
                continue
            if any(cell != "" for cell in columns[i]) and not _is_index(i, name, columns[i]):
                label = display(titles[i]) if titles[i] != "" else f"'column {i + 1}' (no title)"
                hinted = len(unread) < _MAX_HINTS
                unread[label] = self._hint(name, fields[i], positions, titles) if hinted else ""
        context.record_unread(place, unread)
        return positions

    def _field_holding(self, name: str, cells: Cells) -> str | None:
        for field, column in self.columns.items():
            if name in map(plain_title, column.loose_names):
                filled = {str(cell) for cell in cells} - {""}
                if filled and column.recognises(filled):
                    return field
        return self._fields.get(name)

    def _choose(self, fields: Mapping[int, str | None], names: Mapping[int, str]) -> dict[str, int]:
        """Return, for each field, the position of the column with its preferred name."""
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
        """Return the reason why a column is not read, if one can be given."""
        if field and field in taken:
            return f"{display(titles[taken[field]])} is read in its place"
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
    """Return a title without its case, its spacing, or a unit of years or per cent."""
    return _TITLE_EXTRAS.sub("", squashed(str(title)))


def _is_index(position: int, name: str, cells: Cells) -> bool:
    return position == 0 and name in _INDEX_TITLES and all(str(cell).isdigit() for cell in cells)


def unit_column(field: str) -> Column:
    """Return the column that gives the unit of the times in `field`."""
    names = ("tenor", "term", "time", "expiry", "maturity", "period")
    return Column(
        "word",
        tuple(f"{name}_{unit}" for name in names for unit in ("unit", "units")),
        ("unit", "units", "period", "uom"),
        lambda cells: any(map(_is_unit, cells)),
        qualifies=field,
    )


def with_units(rows: Iterable[Row], field: str) -> Iterator[Row]:
    """Yield the rows, with each `tenor_unit` joined to the bare numbers in `field`.

    If some rows have a unit, a bare number without one is an error, and not a number of years.
    """
    has_units, without_unit = False, None
    for row in rows:
        if "tenor_unit" not in row.values:
            if without_unit is None and type(row.values.get(field)) in (int, float):
                without_unit = row
            yield row
        elif unit := row.take("tenor_unit", _unit):
            has_units = True
            values = {key: value for key, value in row.values.items() if key != "tenor_unit"}
            yield row.with_values(values | {field: _tenor(values.get(field), unit)})
    if has_units and without_unit:
        without_unit.add_error("tenor_unit", "this is blank, unlike other rows; write D, W, M or Y")


def _is_unit(value: Any) -> bool:
    return isinstance(value, str) and value.isalpha() and is_tenor(f"1{value}")


def _unit(value: Any) -> str:
    if not _is_unit(value):
        raise InputError(f"{display(value)} is not a unit of time; write D, W, M or Y")
    return value


def _tenor(value: Any, unit: str) -> Any:
    if is_list(value):
        return [_tenor(item, unit) for item in value]
    spelt = f"{display(value) if isinstance(value, float) else value}{unit}"
    return spelt if is_tenor(spelt) and not isinstance(value, Percent) else value
