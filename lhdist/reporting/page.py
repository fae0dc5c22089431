"""Rendering sections as one self-contained HTML page, and writing it to a file."""

import itertools
import json
import os
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2

from lhdist.errors import InputError, RunError
from lhdist.reporting.elements import HtmlSection
from lhdist.store.location import Location

# Every report starts with this tag, which tells it from a file that must not be replaced.
_MARK = '<meta name="generator" content="lhdist report">'


def render_page(
    title: str,
    sections: Sequence[HtmlSection],
    subtitle: str = "",
    warnings: Sequence[str] | None = None,
) -> str:
    """Return one HTML page that needs no other file, with all its text escaped.

    The page starts with `warnings`. By default they are those of the sections.
    """
    if warnings is None:
        warnings = list(dict.fromkeys(text for section in sections for text in section.warnings))
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = files("lhdist.reporting").joinpath("page.html").read_text("utf-8")
    return environment.from_string(template).render(
        mark=_MARK, title=title, subtitle=subtitle, warnings=warnings, sections=sections
    )


def write_page(page: str, out: str | os.PathLike[str], overwrite: bool = False) -> Path:
    """Check the destination, write the page atomically, and return its path."""
    path = check_destination(out, overwrite)
    try:
        Location(str(path.parent)).write(path.name, page.encode(errors="backslashreplace"))
    except OSError as error:
        raise RunError(f"{path} can't be written: {error.strerror}. Give another name.") from None
    return path


def check_destination(out: str | os.PathLike[str], overwrite: bool = False) -> Path:
    """Return the page's path, or raise InputError if the page may not be written there.

    An earlier report may be replaced, and any other file only with `overwrite`.
    """
    if "://" in os.fspath(out):
        raise InputError("a report goes to a local file. Give a name such as report.html.")
    try:
        path = Path(out).expanduser().resolve()
        if os.fspath(out).endswith("/") or (path.exists() and not path.is_file()):
            raise InputError(f"{path} is not a plain file. Give a name such as report.html.")
        if path.exists() and not overwrite and not _is_report(path):
            raise InputError(
                f"{path} exists, and is not an lhdist report. Give another name, or pass "
                "--overwrite to replace it."
            )
        tempfile.TemporaryFile(dir=next(filter(Path.exists, path.parents))).close()
    except OSError as error:
        raise InputError(f"{out} can't be written: {error.strerror}. Give another name.") from None
    return path


def _is_report(path: Path) -> bool:
    with path.open("rb") as file:
        return _MARK.encode() in file.read(256)


def job_toml(job: Mapping[str, Any]) -> str:
    """Return a resolved job as the text of a TOML file that needs no other file."""
    tables = [(f"[{name}]", table) for name, table in job.items() if table and name != "instrument"]
    tables += [("[[instrument]]", table) for table in _merge_strikes(job["instrument"])]
    return "\n".join(f"{head}\n{''.join(_toml_lines(table))}" for head, table in tables)


def _merge_strikes(instruments: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """Merge neighbouring instruments that differ only in their strikes into one table."""
    for _, run in itertools.groupby(instruments, lambda row: row | {"strike": "strike" in row}):
        rows = list(run)
        if len(rows) > 1 and "strike" in rows[0]:
            rows = [rows[0] | {"strike": [row["strike"] for row in rows]}]
        yield from rows


def _toml_lines(table: Mapping[str, Any]) -> Iterator[str]:
    return (f"{key} = {_toml_value(value)}\n" for key, value in table.items() if value is not None)


def _toml_value(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(line.strip() for line in _toml_lines(value))} }}"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
