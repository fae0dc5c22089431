"""The check of a job's tables of settings, in every scenario of its sweep."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from pydantic import ValidationError

from lhdist.errors import InputError
from lhdist.job.curves import Quotes
from lhdist.job.dates import parse_date
from lhdist.job.keys import KEYS, SECTIONS, TOP, unknown_key
from lhdist.job.reading import Reading, shown
from lhdist.job.section import Section
from lhdist.job.sweep import Sweep, combinations, read_sweep
from lhdist.job.values import is_list, parse_each


def read_settings(tables: Mapping[str, Any], reading: Reading) -> dict[str, Any]:
    """The sections and the sweep by name, with None for a faulty section.

    This also gives `reading` its valuation date and the columns to ignore.
    """
    note_unknown_tables(tables, reading)
    read_ignored_columns(tables, reading)
    given = {name: _given(tables, name, reading) for name in (*SECTIONS, "sweep")}
    with suppress(InputError):  # a bad date is reported with the rest of its table
        reading.valuation_date = parse_date(given["market"].get("valuation_date"))
    sweep = read_sweep(given["sweep"], reading)
    sections = {name: _swept_section(name, given[name], sweep, reading) for name in SECTIONS}
    return {**sections, "sweep": sweep}


def note_unknown_tables(tables: Mapping[str, Any], reading: Reading) -> None:
    for key in tables:
        if key not in KEYS[TOP]:
            reading.fault(reading.place(key), unknown_key(key, TOP))


def read_ignored_columns(tables: Mapping[str, Any], reading: Reading) -> None:
    given = tables.get("ignore_columns")
    if given is not None and not (is_list(given) and len(given) == 0):
        with reading.at(reading.place("ignore_columns")):
            reading.ignore_columns = parse_each(given, _title)


def _title(value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(f'{shown(value)} is not a title; list titles in quotes: ["fee", "status"]')
    return value


def _given(tables: Mapping[str, Any], name: str, reading: Reading) -> dict[str, Any]:
    """The keys of one table that have a value."""
    table = tables.get(name)
    if isinstance(table, Mapping):
        return {str(key): value for key, value in table.items() if value is not None}
    if table is not None:
        reading.fault(reading.place(name), f"{shown(table)} is not a table; write one [{name}]")
    return {}


def _swept_section(
    name: str, given: dict[str, Any], sweep: Sweep, reading: Reading
) -> Section | None:
    """A section, checked in each scenario. A key that is only swept takes its first value."""
    prefix = f"{name}."
    swept = {key.removeprefix(prefix): sweep[key] for key in sweep if key.startswith(prefix)}
    section = _section(name, {key: values[0] for key, values in swept.items()} | given, reading)
    if section is None or not swept:
        return section
    base = {key: value for key, value in section if value is not None}
    for key in swept:
        if isinstance(base[key], Quotes):
            problem = f"a sweep of flat values would replace the curve of {prefix}{key}; drop one"
            reading.fault(reading.place(f"sweep.{key}"), problem)
    for values in combinations(swept):
        _section(name, base | values, reading, within="sweep.")
    return section


def _section(
    name: str, given: dict[str, Any], reading: Reading, within: str = ""
) -> Section | None:
    faults: list[tuple[tuple[Any, ...], object]] = []
    section = None
    try:
        section = SECTIONS[name].model_validate(given, context=reading)
    except ValidationError as invalid:
        faults += [(error["loc"], _problem(error, name)) for error in invalid.errors()]
    faults += [((key,), problem) for key, problem in SECTIONS[name].key_faults(given).items()]
    for keys, problem in faults:
        reading.fault(reading.place(within + ".".join((name, *keys))), problem)
    return None if faults else section


def _problem(error: Mapping[str, Any], table: str) -> object:
    """One of pydantic's errors in this package's words."""
    if error["type"] == "extra_forbidden":
        return unknown_key(error["loc"][0], table)
    if error["type"] == "missing":
        return "this is missing; give it a value"
    return error.get("ctx", {}).get("error", error["msg"])
