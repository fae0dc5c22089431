"""Putting a report's page together, and writing it to its file."""

import itertools
import json
import os
import shlex
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import xarray as xr

from lhdist.analysis.source import PathSource
from lhdist.engine.driver import Progress
from lhdist.engine.reader import open_result, stored_job, stored_runs
from lhdist.engine.results import scenario_labels
from lhdist.errors import InputError, RunError
from lhdist.reporting.elements import HtmlSection
from lhdist.reporting.sections import path_sections, price_section, study_section
from lhdist.runtime.connect import ClusterSpec
from lhdist.store.location import Location
from lhdist.store.store import Store


def compose(
    store: Store, study_store: Store | None, where: ClusterSpec, progress: Progress | None
) -> tuple[str, list[str]]:
    """The page, and the warnings at its top."""
    result = open_result(store)
    is_study = result.attrs["kind"] == "convergence"
    sections = [study_section(result)] if is_study else []
    appendix = [_other_study(study_store, result)] if study_store else []
    if not is_study:
        sections = _run_sections(store, result, where, progress)
    sections += appendix

    # The user's own book comes first: its bias, and then the run's warnings, which start with it.
    warnings = {} if is_study else dict.fromkeys(sections[0].warnings, f"{sections[0].title}: ")
    warnings |= dict.fromkeys(result.attrs["diagnostics"]["warnings"], "")
    for section in sections:
        for text in section.warnings:
            warnings.setdefault(text, f"{section.title}: ")
    listed = [origin + text for text, origin in warnings.items()]
    job = HtmlSection("Job", listings={"job.toml": job_toml(result.attrs["job"])})
    job.text.append(f"To make this result again, save job.toml and run `{command(result)}`.")
    title = f"Lifted Heston {result.attrs['kind']} report"
    return render_page(title, [job, *sections], str(store.location), listed), listed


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
        mark=MARK, title=title, subtitle=subtitle, warnings=warnings, sections=sections
    )


def write_page(page: str, out: str | os.PathLike[str], overwrite: bool = False) -> Path:
    """Check the destination, write the page atomically, and return its path."""
    path = check_destination(out, overwrite)
    deliver(page, path)
    return path


def _run_sections(
    store: Store, result: xr.Dataset, where: ClusterSpec, progress: Progress | None
) -> list[HtmlSection]:
    """Of a sweep, every scenario's prices and the first scenario's paths."""
    attrs = store.attrs()
    job, first = stored_job(store, attrs), stored_runs(store, attrs)[0]
    sections = path_sections(PathSource.stored(first, where, progress))
    if job.sweep:
        point = scenario_labels(job)[0]
        for section in sections:
            own = [text for text in section.warnings if text not in first.attrs["path_warnings"]]
            section.warnings = [f"with {point}: {text}" for text in own]
            section.text.insert(
                0,
                f"This is the first scenario only, with {point}. For another, report on its own "
                f"store, beside {first.store.location}.",
            )
    return [price_section(result, job), *sections]


def _other_study(store: Store, result: xr.Dataset) -> HtmlSection:
    if (kind := store.attrs()["kind"]) != "convergence":
        raise InputError(
            f"{store.location} holds a {kind} result. Name what `lhdist converge --out` wrote."
        )
    study = open_result(store)
    section = study_section(study)
    section.text.append(f"The study is in {store.location}.")
    if any(study.attrs["job"][name] != result.attrs["job"][name] for name in ("model", "market")):
        section.warnings.insert(0, "the study is of another model or market than this result.")
    return section


MARK = '<meta name="generator" content="lhdist report">'


def check_destination(out: str | os.PathLike[str], overwrite: bool) -> Path:
    """Refuse a path that can't be written, or whose file isn't a report and wasn't to go."""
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


claim = check_destination


def deliver(page: str, path: Path) -> None:
    """Write the whole page or none of it."""
    try:
        Location(str(path.parent)).write(path.name, page.encode(errors="backslashreplace"))
    except OSError as error:
        raise RunError(f"{path} can't be written: {error.strerror}. Give another name.") from None


def _is_report(path: Path) -> bool:
    with path.open("rb") as file:
        return MARK.encode() in file.read(256)


def job_toml(job: Mapping[str, Any]) -> str:
    """A resolved job as a file that needs no other."""
    tables = [(f"[{name}]", table) for name, table in job.items() if table and name != "instrument"]
    tables += [("[[instrument]]", table) for table in _strikes_listed(job["instrument"])]
    return "\n".join(f"{head}\n{''.join(_lines(table))}" for head, table in tables)


def command(result: xr.Dataset) -> str:
    if result.attrs["kind"] != "convergence":
        return "lhdist run job.toml --out run.zarr"
    if "store" in result.dims:
        return shlex.join(["lhdist", "converge", *result["store"].to_numpy().tolist()])
    steps, schemes = (",".join(map(str, result[dim].to_numpy())) for dim in ("steps", "scheme"))
    tolerance = f" --tolerance {result.attrs['tolerance']}" if "tolerance" in result.attrs else ""
    return f"lhdist converge job.toml --steps {steps} --schemes {schemes}{tolerance}"


def _strikes_listed(instruments: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """Neighbours that differ in their strikes alone, as one table."""
    for _, run in itertools.groupby(instruments, lambda row: row | {"strike": "strike" in row}):
        rows = list(run)
        if len(rows) > 1 and "strike" in rows[0]:
            rows = [rows[0] | {"strike": [row["strike"] for row in rows]}]
        yield from rows


def _lines(table: Mapping[str, Any]) -> Iterator[str]:
    return (f"{key} = {_value(value)}\n" for key, value in table.items() if value is not None)


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(line.strip() for line in _lines(value))} }}"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
