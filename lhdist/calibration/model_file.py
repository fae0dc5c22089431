"""The fitted model as the text of a job file."""

import json
import os
import tempfile
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

import xarray as xr

from lhdist.errors import InputError, RunError
from lhdist.store.location import Location

_WIDTH = 100


def model_file_paths(out: str | os.PathLike[str], dates: Sequence[date | None]) -> list[Path]:
    """Return `out` for one day, or else its name with each date added."""
    path = Path(os.path.expanduser(out))
    if "://" in os.fspath(out) or os.fspath(out).endswith("/") or not path.name:
        raise InputError(f"{out} is not the name of a local file. Give one such as model.toml.")
    return [path] if len(dates) == 1 else [path.with_stem(f"{path.stem}-{day}") for day in dates]


def check_model_destination(path: Path, overwrite: bool) -> None:
    """Refuse a path that can't be written, or whose file is not to be replaced."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a plain file. Give a name such as model.toml.")
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists. Give another name, or pass --overwrite.")
        tempfile.TemporaryFile(dir=next(filter(Path.exists, path.absolute().parents))).close()
    except OSError as error:
        raise InputError(f"{path} can't be written: {error.strerror}. Give another name.") from None


def write_model(day: xr.Dataset, path: Path) -> None:
    """Write one day's job atomically."""
    target = path.resolve()
    try:
        Location(str(target.parent)).write(target.name, model_toml(day).encode())
    except OSError as error:
        raise RunError(f"{path} can't be written: {error.strerror}. Give another name.") from None


def model_toml(day: xr.Dataset) -> str:
    """Return one day's job. Numbers keep all their digits, so that the file is exactly the fit."""
    summary = (
        f"# Fitted by lhdist calibrate to {int(day['quotes']):,} quotes, with a root mean square "
        f"error of {100 * float(day['rmse']):.3f} vol points.\n"
        "# To price a book, pass this file to lhdist run with --set book=book.csv."
    )
    if not any(day.attrs["job"]["market"]["rate"]["rate"]):
        summary += (
            "\n# The rate is 0, so nothing is discounted. For another, fit again with --rate."
        )
    tables = (text for name, table in day.attrs["job"].items() for text in _tables(name, table))
    return "\n\n".join([summary, *tables]) + "\n"


def _tables(name: str, table: Mapping[str, Any]) -> Iterator[str]:
    """Return a table's own keys, and then each curve in it as a table of its own."""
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
