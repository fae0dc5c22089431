"""Checking a job's tables of settings, in every scenario of its sweep."""

import itertools
import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from pydantic import ValidationError

from lhdist.errors import InputError
from lhdist.job.curves import Quotes
from lhdist.job.keys import KEYS, MEANT_BY, SECTIONS, TOP, unknown_key
from lhdist.job.section import Section
from lhdist.limits import MAX_SCENARIOS
from lhdist.parsing.context import ParseContext, display, suggestion
from lhdist.parsing.dates import parse_date
from lhdist.parsing.values import is_list, parse_each, parse_list, parse_number

Sweep = dict[str, tuple[float, ...]]


def read_settings(tables: Mapping[str, Any], reading: ParseContext) -> dict[str, Any]:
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


def note_unknown_tables(tables: Mapping[str, Any], reading: ParseContext) -> None:
    for key in tables:
        if key not in KEYS[TOP]:
            reading.add_error(reading.place(key), unknown_key(key, TOP))


def read_ignored_columns(tables: Mapping[str, Any], reading: ParseContext) -> None:
    given = tables.get("ignore_columns")
    if given is not None and not (is_list(given) and len(given) == 0):
        with reading.at(reading.place("ignore_columns")):
            reading.ignore_columns = parse_each(given, _title)


def _title(value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(
            f'{display(value)} is not a title; list titles in quotes: ["fee", "status"]'
        )
    return value


def _given(tables: Mapping[str, Any], name: str, reading: ParseContext) -> dict[str, Any]:
    """The keys of one table that have a value."""
    table = tables.get(name)
    if isinstance(table, Mapping):
        return {str(key): value for key, value in table.items() if value is not None}
    if table is not None:
        reading.add_error(
            reading.place(name), f"{display(table)} is not a table; write one [{name}]"
        )
    return {}


def _swept_section(
    name: str, given: dict[str, Any], sweep: Sweep, reading: ParseContext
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
            reading.add_error(reading.place(f"sweep.{key}"), problem)
    for values in combinations(swept):
        _section(name, base | values, reading, within="sweep.")
    return section


def _section(
    name: str, given: dict[str, Any], reading: ParseContext, within: str = ""
) -> Section | None:
    faults: list[tuple[tuple[Any, ...], object]] = []
    section = None
    try:
        section = SECTIONS[name].model_validate(given, context=reading)
    except ValidationError as invalid:
        faults += [(error["loc"], _problem(error, name)) for error in invalid.errors()]
    faults += [((key,), problem) for key, problem in SECTIONS[name].key_errors(given).items()]
    for keys, problem in faults:
        reading.add_error(reading.place(within + ".".join((name, *keys))), problem)
    return None if faults else section


def _problem(error: Mapping[str, Any], table: str) -> object:
    """One of pydantic's errors in this package's words."""
    if error["type"] == "extra_forbidden":
        return unknown_key(error["loc"][0], table)
    if error["type"] == "missing":
        return "this is missing; give it a value"
    return error.get("ctx", {}).get("error", error["msg"])


_MODEL_KEYS = ("v0", "theta", "mean_reversion", "vol_of_vol", "rho", "hurst", "factors", "ratio")
_FULL_KEYS = {
    **{key: f"model.{key}" for key in _MODEL_KEYS},
    **{key: f"market.{key}" for key in ("spot", "rate", "dividend")},
}


def full_key(key: str) -> str:
    """A key with its table's name: model.rho for rho."""
    return _FULL_KEYS.get(key, key)


def flattened(table: Mapping[Any, Any]) -> list[tuple[str, Any]]:
    """The entries of a table and of the tables in it, under dotted keys."""
    entries: list[tuple[str, Any]] = []
    for key, value in table.items():
        if isinstance(value, Mapping) and value:
            entries += [(f"{key}.{inner}", item) for inner, item in value.items()]
        else:
            entries.append((str(key), value))
    return entries


def read_sweep(table: Mapping[str, Any], reading: ParseContext) -> Sweep:
    """The sound lists by full key. Their values are checked as part of each scenario."""
    sweep: Sweep = {}
    for key, values in flattened(table):
        with reading.at(reading.place(f"sweep.{key}")):
            if full_key(key) in sweep:
                raise InputError(f"{full_key(key)} is swept twice; keep one list")
            sweep[_swept_key(key)] = _swept_values(values)
    count = math.prod(map(len, sweep.values()))
    if count > MAX_SCENARIOS:
        problem = f"{count:,} scenarios are past the limit of {MAX_SCENARIOS:,}; shorten the lists"
        reading.add_error(reading.place("sweep"), problem)
        return {key: values[:1] for key, values in sweep.items()}
    return sweep


def combinations(sweep: Sweep) -> Iterator[dict[str, float]]:
    """The values of each scenario, with the last key changing fastest."""
    for values in itertools.product(*sweep.values()):
        yield dict(zip(sweep, values, strict=True))


def _swept_key(key: str) -> str:
    if full_key(key) in _FULL_KEYS.values():
        return full_key(key)
    word = key.rpartition(".")[2].lower()
    remedy = suggestion(MEANT_BY.get(word, word), _FULL_KEYS)
    raise InputError(f"only numbers of the model and the market can be swept; {remedy}")


def _swept_values(values: Any) -> tuple[float, ...]:
    numbers = parse_list(values, parse_number)
    for lower, upper in itertools.pairwise(sorted(numbers)):
        if lower == upper:
            raise InputError(f"{display(lower)} is listed twice; list it once")
    return numbers
