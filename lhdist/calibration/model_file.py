"""The fitted model as the text of a job file."""

import json
import os
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

import xarray as xr

from lhdist.errors import InputError

_WIDTH = 100


def model_file_paths(out: str | os.PathLike[str], dates: Sequence[date | None]) -> list[Path]:
    """`out` itself for one day. Several days each have their date added to its name."""
    path = Path(os.path.expanduser(out))
    if "://" in os.fspath(out) or os.fspath(out).endswith("/") or not path.name:
        raise InputError(f"{out} is not the name of a local file. Give one such as model.toml.")
    return [path] if len(dates) == 1 else [path.with_stem(f"{path.stem}-{day}") for day in dates]


def model_toml(day: xr.Dataset) -> str:
    """One day's job. Numbers keep all their digits, so that the file is exactly the fit."""
    summary = (
        f"# Fitted by lhdist calibrate to {int(day['quotes']):,} quotes, with a root mean square "
        f"error of {100 * float(day['rmse']):.3f} vol points.\n"
        "# To price a book, pass this file to lhdist run with --set book=book.csv."
    )
    tables = (text for name, table in day.attrs["job"].items() for text in _tables(name, table))
    return "\n\n".join([summary, *tables]) + "\n"


def _tables(name: str, table: Mapping[str, Any]) -> Iterator[str]:
    """A table's own keys, and then each curve in it as a table of its own."""
    curves = {key: value for key, value in table.items() if isinstance(value, Mapping)}
    lines = (_line(key, value) for key, value in table.items() if key not in curves)
    yield "\n".join([f"[{name}]", *lines])
    for key, curve in curves.items():
        yield from _tables(f"{name}.{key}", curve)


def _line(key: str, value: Any) -> str:
    text = value if key == "valuation_date" else json.dumps(value)
    if len(line := f"{key} = {text}") <= _WIDTH:
        return line
    items = textwrap.wrap(f"{text[1:-1]},", _WIDTH - 4, break_on_hyphens=False)
    return "\n".join([f"{key} = [", *(f"    {each}" for each in items), "]"])
