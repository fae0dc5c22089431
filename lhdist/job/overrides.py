"""Overriding a job's settings by dotted key, as `--set` does."""

import os
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from lhdist.errors import InputError
from lhdist.job.section import names_file
from lhdist.job.settings import SECTIONS, full_key
from lhdist.parsing.context import display
from lhdist.parsing.toml_file import check_nesting, flattened

_FILE_KEYS = (
    *("book", "model.forward_variance", "market.rate", "market.dividend", "market.history"),
    *("market.holidays", "model.variance_floor", "model.leverage"),
)


def parse_overrides(settings: Sequence[str]) -> dict[str, Any]:
    """Parse texts such as "simulation.paths=1e7" into a dict of overrides.

    A value is TOML, except that text needs no quotes and `none` removes the key.
    """
    overrides = {}
    for setting in settings:
        key, _, text = (part.strip() for part in setting.partition("="))
        if not key or not text:
            raise InputError(
                f"--set {display(setting)} is not a setting; write KEY=VALUE, "
                "as in simulation.paths=1e7"
            )
        try:
            check_nesting(text)
        except InputError as error:
            raise InputError(f"--set {key}: {error}") from None
        overrides[key] = _parse_value(text)
    return overrides


def _parse_value(text: str) -> Any:
    if text.lower() == "none":
        return None
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except ValueError:
        if text.startswith("[") and text.endswith("]"):
            return [item.strip(" \"'") for item in text[1:-1].split(",")]
        return text


def apply_overrides(tables: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Return a changed copy of the tables. Setting a swept key takes it out of the sweep."""
    tables = dict(tables)
    for key, value in _dotted(overrides):
        if key in _FILE_KEYS and names_file(value):
            value = Path.cwd() / os.path.expanduser(value)
        name, _, inner = key.partition(".")
        if name == "sweep" and inner:
            tables[name] = _with_sweep(tables.get(name), full_key(inner), value)
        elif name in (*SECTIONS, "where", "columns") and inner:
            table = tables.get(name) or {}
            if name not in SECTIONS and isinstance(table, Mapping):
                table = dict(flattened(table))
            tables[name] = {**table, inner: value} if isinstance(table, Mapping) else table
            tables["sweep"] = _with_sweep(tables.get("sweep"), key, None)
        elif name == "instrument" and inner:
            raise InputError(f"{key} can't be overridden; edit the job, or set book to a file")
        else:
            tables[key] = value
    return tables


def _dotted(overrides: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Yield the overrides, taking a nested table such as {"model": {"rho": 0}} key by key."""
    if not isinstance(overrides, Mapping):
        raise InputError(f'{display(overrides)} is not a dict such as {{"simulation.paths": 1e7}}')
    for key, value in overrides.items():
        if key in SECTIONS and isinstance(value, Mapping):
            yield from ((f"{key}.{inner}", item) for inner, item in value.items())
        else:
            yield str(key), value


def _with_sweep(sweep: Any, key: str, values: Any) -> Any:
    """Return the sweep with a new list for a full key, or without the key if `values` is None."""
    if not isinstance(sweep, Mapping):
        return {key: values} if sweep is None and values is not None else sweep
    lists = dict(flattened(sweep))
    name = next((name for name in lists if full_key(name) == key), key)
    return {name: item for name, item in (lists | {name: values}).items() if item is not None}
