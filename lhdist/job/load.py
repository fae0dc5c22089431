"""The way in: a checked job from a file or a dict, and further instruments for a job."""

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from lhdist.errors import AccuracyWarning, InputError
from lhdist.instruments.terms import Instrument
from lhdist.job.book import read_instruments
from lhdist.job.jobfile import read_job_file
from lhdist.job.keys import SECTIONS
from lhdist.job.overrides import apply_overrides, parse_overrides
from lhdist.job.plausibility import instrument_warnings, variance_strike_warnings
from lhdist.job.settings import note_unknown_tables, read_ignored_columns, read_settings
from lhdist.job.simulation import SimulationSpec
from lhdist.job.spec import Job, dates_of
from lhdist.parsing.context import ParseContext, display
from lhdist.parsing.dates import date_in, is_whole_months, length_in
from lhdist.parsing.schedules import plain_multiples, spaced
from lhdist.parsing.table import Frame, is_frame

__all__ = ["BookSource", "JobSource", "load_book", "load_job", "parse_overrides"]

JobSource: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | Job
BookSource: TypeAlias = str | os.PathLike[str] | Sequence[Mapping[str, Any]] | Frame


def load_job(source: JobSource, overrides: Mapping[str, Any] | None = None) -> Job:
    """Read and check a TOML file, or a dict of the same tables. One InputError lists all faults.

    `overrides` has dotted keys, such as "simulation.paths". A path in it starts from the current
    directory, and one in a job file from that file's directory.
    """
    if isinstance(source, Job):
        return source.replace(overrides) if overrides else source
    if isinstance(source, Mapping):
        tables, reading = source, ParseContext("the job")
    elif isinstance(source, str | os.PathLike):
        tables, reading = _open(source)
    else:
        raise InputError(f"{display(source)} is not a job; give a TOML file's path, or a dict")
    tables = apply_overrides(tables, overrides or {})
    settings = read_settings(tables, reading)
    instruments, dated = read_instruments(tables, reading)
    if settings["simulation"] and (instruments or not reading.errors):
        with reading.at(reading.place("simulation")):
            dates = dates_of(instruments)
            settings["simulation"].observed_times(dates)
            settings["simulation"] = _with_observed_times(
                settings["simulation"], tables.get("simulation"), dates, dated, reading
            )
    reading.raise_errors()
    doubts = variance_strike_warnings(instruments, settings["model"], settings["sweep"])
    file_warnings = tuple(dict.fromkeys((*reading.warnings, *map(reading.place, doubts))))
    return Job(reading.name, instruments=instruments, file_warnings=file_warnings, **settings)


def load_book(source: BookSource, job: Job) -> tuple[Instrument, ...]:
    """New instruments for `job`, from a CSV, xlsx or TOML file, a DataFrame or a list of dicts.

    Dates count from the job's valuation date. What is suspicious is issued as an AccuracyWarning.
    """
    tables: Mapping[str, Any]
    if is_frame(source):
        tables, reading = {"book": source}, ParseContext("the DataFrame")
    elif not isinstance(source, str | os.PathLike):
        tables, reading = {"instrument": source}, ParseContext("the book")
    elif Path(source).suffix.lower() != ".toml":
        tables, reading = {"book": source}, ParseContext(os.fspath(source))
    else:
        tables, reading = _open(source)
        note_unknown_tables(tables, reading)
        read_ignored_columns(tables, reading)
        if unused := [f"[{name}]" for name in (*SECTIONS, "sweep") if name in tables]:
            reading.warn(reading.name, f"only its instruments are read, not {', '.join(unused)}")
    reading.valuation_date = job.market.valuation_date
    instruments, _ = read_instruments(tables, reading)
    reading.raise_errors()
    if not instruments:
        raise InputError(f"{reading.name}: there are no instruments; add at least one")
    doubts = (
        *instrument_warnings(instruments, job.spots),
        *variance_strike_warnings(instruments, job.model, job.sweep),
    )
    for message in (*reading.warnings, *map(reading.place, doubts)):
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return instruments


def _with_observed_times(
    simulation: SimulationSpec,
    given: Any,
    dates: set[float],
    dated: set[float],
    reading: ParseContext,
) -> SimulationSpec:
    """List the times of an `observe` spacing such as "1M", if they are not its plain multiples.

    A spacing that is a bare number always means its multiples, since stores record it so.
    `dates` are the instruments' times, and `dated` the expiries that were given as dates.
    """
    spacing = simulation.observe
    text = given["observe"] if isinstance(spacing, float) else None
    if not (isinstance(spacing, float) and isinstance(text, str) and length_in(text)):
        return simulation
    end = simulation.horizon or max(dates)
    has_date = date_in(given["horizon"]) if simulation.horizon else end in dated
    start = reading.valuation_date if has_date and is_whole_months(text) else None
    times = spaced(spacing, end, start)
    if times == plain_multiples(spacing, end):
        return simulation
    return simulation.model_copy(update={"observe": tuple(times)})


def _open(path: str | os.PathLike[str]) -> tuple[Mapping[str, Any], ParseContext]:
    reading = ParseContext(os.fspath(path), Path(path).parent)
    try:
        return read_job_file(Path(path), reading), reading
    except InputError as error:
        raise InputError(f"{reading.name}: {error}") from None
