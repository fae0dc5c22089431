"""A column that gives the unit of a column of tenors, as in 3 and MO."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from lhdist.errors import InputError
from lhdist.job.columns import Column
from lhdist.job.reading import shown
from lhdist.job.rows import Row
from lhdist.job.times import is_tenor
from lhdist.job.values import Percent, is_list


def unit_column(field: str) -> Column:
    """The column with the unit of the times in `field`."""
    names = ("tenor", "term", "time", "expiry", "maturity", "period")
    return Column(
        "word",
        tuple(f"{name}_{unit}" for name in names for unit in ("unit", "units")),
        ("unit", "units", "period", "uom"),
        lambda cells: any(map(_is_unit, cells)),
        qualifies=field,
    )


def with_units(rows: Iterable[Row], field: str) -> Iterator[Row]:
    """The rows, with each `tenor_unit` joined to the bare numbers in `field`.

    Where some rows have a unit, a bare number without one is a fault, and not a number of years.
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
            yield replace(row, values=values | {field: _tenor(values.get(field), unit)})
    if has_units and without_unit:
        without_unit.fault("tenor_unit", "this is blank, unlike other rows; write D, W, M or Y")


def _is_unit(value: Any) -> bool:
    return isinstance(value, str) and value.isalpha() and is_tenor(f"1{value}")


def _unit(value: Any) -> str:
    if not _is_unit(value):
        raise InputError(f"{shown(value)} is not a unit of time; write D, W, M or Y")
    return value


def _tenor(value: Any, unit: str) -> Any:
    if is_list(value):
        return [_tenor(item, unit) for item in value]
    spelt = f"{shown(value) if isinstance(value, float) else value}{unit}"
    return spelt if is_tenor(spelt) and not isinstance(value, Percent) else value
