"""Matching the titles of a table's columns to fields, and reporting the columns left unread."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Literal

from lhdist.errors import InputError
from lhdist.parsing.context import ParseContext, Row, display, listed, nearest
from lhdist.parsing.dates import is_tenor
from lhdist.parsing.values import Percent, is_list, squashed

_TITLE_EXTRAS = re.compile(r"[(\[](?:y|yrs?|years?|%)[)\]]|%|^#|[:.]$")
INDEX_TITLES = ("", "unnamed:0", "index")  # how pandas and R write their row numbers
_MAX_HINTS = 100

UNUSED = "(unused)"
"""The title that is put on a column which is known not to be wanted."""

Cells = Sequence[Any]


@dataclass(frozen=True)
class Column:
    """What a field holds, and the titles under which it may be found.

    Attributes
    ----------
    kind
        How its cells are read. A "day" is like a "time", but any time of day is dropped.
    aliases
        The other names of the field, in order of preference.
    loose_names, recognises
        Names that may also mean something else. A column with such a title holds this field only
        if `recognises` accepts the set of its cells that are not blank.
    qualifies
        A field that this one explains, as a unit explains a tenor. If several columns give that
        field, this one is not read, because it could belong to any of them.
    """

    kind: Literal["label", "word", "flag", "number", "numbers", "time", "day", "schedule"]
    aliases: tuple[str, ...] = ()
    loose_names: tuple[str, ...] = ()
    recognises: Callable[[set[str]], bool] = bool
    qualifies: str | None = None


@dataclass(frozen=True)
class TableSchema:
    """The columns of one kind of table.

    Attributes
    ----------
    name
        The kind of table, as the job's `where` and `columns` and the vendors' layouts call it.
    columns
        The fields, by name. If two of them share a title, the later one gets it.
    needs
        Groups of fields. A header must have one field of each group.
    harmless
        The titles of the columns that may be left unread without a warning.
    other_header
        Recognises the header of another form of the table, which the caller then reads with a
        different schema.
    lone_value, other_values
        The name that goes to a column of any title if it is the only one that could hold the
        values, unless the title matches the pattern `other_values`.
    is_by_ticker
        Whether the header may have a second line, with a ticker under each title.
    has_gaps
        Whether a spreadsheet's #N/A marks a missing value. Elsewhere it is a failed look-up.
    """

    name: str
    columns: Mapping[str, Column]
    needs: tuple[tuple[str, ...], ...]
    harmless: tuple[str, ...] = ()
    other_header: Callable[[Cells], bool] = lambda titles: False
    lone_value: str | None = None
    other_values: str = "$^"
    is_by_ticker: bool = False
    has_gaps: bool = False

    @cached_property
    def _fields(self) -> dict[str, str]:
        return {
            plain_title(name): field
            for field, column in self.columns.items()
            for name in (field, *column.aliases)
        }

    @cached_property
    def _loose_fields(self) -> dict[str, str]:
        names = ((n, field) for field, column in self.columns.items() for n in column.loose_names)
        return {plain_title(name): field for name, field in reversed(list(names))}

    @cached_property
    def _quiet(self) -> set[str]:
        return set(map(plain_title, (*self.harmless, UNUSED)))

    def field(self, title: Any, loosely: bool = False) -> str | None:
        """Return the field that a column holds, or `loosely` may hold, judging by its title."""
        name = plain_title(title)
        return self._fields.get(name) or (self._loose_fields.get(name) if loosely else None)

    def names_of(self, field: str) -> list[str]:
        """Return the plain titles under which a field may be found, in order of preference."""
        column = self.columns[field]
        return list(map(plain_title, (field, *column.aliases, *column.loose_names)))

    def fields_named(self, title: Any) -> list[str]:
        """Return the field that has this title or, if none has, those that may have it."""
        if field := self.field(title):
            return [field]
        return [field for field in self.columns if plain_title(title) in self.names_of(field)]

    def lacks(self, titles: Cells, loosely: bool = False) -> list[tuple[str, ...]]:
        """Return the groups of `needs` of which a header has no field."""
        fields = {self.field(title, loosely) for title in titles}
        return [group for group in self.needs if fields.isdisjoint(group)]

    def lone_column(self, titles: Cells) -> int | None:
        """Return the position of the one column that could hold the values, under any title."""
        if self.lone_value is None or not self.lacks(titles, loosely=True):
            return None
        unknown = [
            i
            for i, name in enumerate(map(plain_title, titles))
            if name not in (*INDEX_TITLES, *self._quiet) and not self.field(name, loosely=True)
        ]
        if len(unknown) != 1 or self.lacks([*titles, self.lone_value]):
            return None
        return None if re.search(self.other_values, plain_title(titles[unknown[0]])) else unknown[0]

    def positions(
        self,
        written: Cells,
        titles: Cells,
        columns: Sequence[Cells],
        place: str,
        context: ParseContext,
        used: Collection[int] = (),
    ) -> dict[str, int]:
        """Return each field's position, and report other columns as unread unless `used`.

        `written` are the titles as the table has them, and `titles` are what they are taken for.
        """
        ignored = set(map(plain_title, context.ignore_columns))
        names = {
            i: name
            for i, name in enumerate(map(plain_title, titles))
            if ignored.isdisjoint((name, plain_title(written[i]), f"column{i + 1}"))
        }
        fields = {i: self._field_holding(name, columns[i]) for i, name in names.items()}
        for group in self.needs:
            if set(fields.values()).isdisjoint(group):
                raise missing_column_error(group, [written[i] for i in names])
        positions = self._choose(fields, names)
        unread: dict[str, str] = {}
        for i, name in names.items():
            if i in positions.values() or i in used or name in self._quiet:
                continue
            if any(cell != "" for cell in columns[i]) and not _is_index(i, name, columns[i]):
                label = display(written[i]) if written[i] != "" else f"'column {i + 1}' (no title)"
                hinted = len(unread) < _MAX_HINTS
                unread[label] = self._hint(name, fields[i], positions, written) if hinted else ""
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
            for name in self.names_of(field):
                found = [i for i in held if names[i] == name]
                if len(found) > 1:
                    raise InputError(
                        f"two columns are named {name}; remove one, or choose by position, as in "
                        f'--column {field}="column {found[0] + 1}"'
                    )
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
    """Return a title without its case, spacing and square brackets, or a unit of years or %."""
    return _plain_text(str(title))


@lru_cache(maxsize=4096)
def _plain_text(title: str) -> str:
    name = squashed(title)
    is_bracketed = name[:1] + name[-1:] in ("[]", "<>")
    return _TITLE_EXTRAS.sub("", name[1:-1] if is_bracketed else name)


def missing_column_error(names: Sequence[str], titles: Cells, remedy: str = "") -> InputError:
    """Return the refusal of a table that has no column with any of these names."""
    given = listed((title for title in titles if title != ""), 30)
    return InputError(
        f"no column among {given} is named {' or '.join(names[:2])}. {remedy}If it has another "
        f"title, pass --column {names[0]}=TITLE, or in a job write "
        f'columns = {{ {names[0]} = "TITLE" }}'
    )


def _is_index(position: int, name: str, cells: Cells) -> bool:
    return position == 0 and name in INDEX_TITLES and all(str(cell).isdigit() for cell in cells)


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
