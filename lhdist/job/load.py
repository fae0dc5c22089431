"""The way in: a checked job from a file or a dict, and further instruments for a job."""

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from lhdist.errors import AccuracyWarning, InputError
from lhdist.instruments.terms import Instrument
from lhdist.job.book import read_instruments
from lhdist.job.doubts import instrument_doubts
from lhdist.job.jobfile import read_job_file
from lhdist.job.keys import SECTIONS
from lhdist.job.overrides import apply_overrides, parse_overrides
from lhdist.job.reading import Reading, shown
from lhdist.job.settings import note_unknown_tables, read_settings
from lhdist.job.spec import Job, dates_of

__all__ = ["BookSource", "JobSource", "load_book", "load_job", "parse_overrides"]

JobSource: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | Job
BookSource: TypeAlias = str | os.PathLike[str] | Sequence[Mapping[str, Any]]


def load_job(source: JobSource, overrides: Mapping[str, Any] | None = None) -> Job:
    """Read and check a TOML file, or a dict of the same tables. One InputError lists all faults.

    `overrides` has dotted keys, such as "simulation.paths". A path in it starts from the current
    directory, and one in a job file from that file's directory.
    """
    if isinstance(source, Job):
        return source.replace(overrides) if overrides else source
    if isinstance(source, Mapping):
        tables, reading = source, Reading("the job")
    elif isinstance(source, str | os.PathLike):
        tables, reading = _open(source)
    else:
        raise InputError(f"{shown(source)} is not a job; give a TOML file's path, or a dict")
    tables = apply_overrides(tables, overrides or {})
    settings = read_settings(tables, reading)
    instruments = read_instruments(tables, reading)
    if settings["simulation"] and (instruments or not reading.faults):
        with reading.at(reading.place("simulation")):
            settings["simulation"].observed_times(dates_of(instruments))
    reading.raise_faults()
    file_warnings = tuple(dict.fromkeys(reading.warnings))
    return Job(reading.name, instruments=instruments, file_warnings=file_warnings, **settings)


def load_book(source: BookSource, job: Job) -> tuple[Instrument, ...]:
    """New instruments for `job`, from a CSV, xlsx or TOML file or from a list of dicts.

    Dates count from the job's valuation date. What is suspicious is issued as an AccuracyWarning.
    """
    tables: Mapping[str, Any]
    if not isinstance(source, str | os.PathLike):
        tables, reading = {"instrument": source}, Reading("the book")
    elif Path(source).suffix.lower() != ".toml":
        tables, reading = {"book": source}, Reading(os.fspath(source))
    else:
        tables, reading = _open(source)
        note_unknown_tables(tables, reading)
        if unused := [f"[{name}]" for name in (*SECTIONS, "sweep") if name in tables]:
            reading.warn(reading.name, f"only its instruments are read, not {', '.join(unused)}")
    reading.valuation_date = job.market.valuation_date
    instruments = read_instruments(tables, reading)
    reading.raise_faults()
    if not instruments:
        raise InputError(f"{reading.name}: there are no instruments; add at least one")
    doubts = map(reading.place, instrument_doubts(instruments, job.spots))
    for message in (*reading.warnings, *doubts):
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return instruments


def _open(path: str | os.PathLike[str]) -> tuple[Mapping[str, Any], Reading]:
    reading = Reading(os.fspath(path), Path(path).parent)
    try:
        return read_job_file(Path(path), reading), reading
    except InputError as error:
        raise InputError(f"{reading.name}: {error}") from None
