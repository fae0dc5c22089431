"""Loading a job from a file or a dict, and loading a further book for a job."""

import logging
import os
import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from lhdist.errors import AccuracyWarning, InputError
from lhdist.instruments.terms import Instrument
from lhdist.job.book import read_instruments
from lhdist.job.overrides import apply_overrides, parse_overrides
from lhdist.job.plausibility import (
    dividend_warnings,
    fit_warnings,
    instrument_warnings,
    variance_strike_warnings,
)
from lhdist.job.settings import (
    SECTIONS,
    check_top_level_keys,
    read_settings,
)
from lhdist.job.settlement import at_observed_closes
from lhdist.job.simulation import SimulationSpec
from lhdist.job.spec import Job, at_least_a_day, dates_of
from lhdist.job.table_keys import check_table_keys, read_table_keys
from lhdist.job.tables import warn_of_other_underlyings
from lhdist.parsing.calendars import Timeline
from lhdist.parsing.context import ParseContext, display
from lhdist.parsing.dates import date_in, is_tenor, length_in
from lhdist.parsing.encoding import decode, read_bytes
from lhdist.parsing.schedules import Span, observed_by_spacing, plain_multiples
from lhdist.parsing.table import Frame, is_frame
from lhdist.parsing.toml_file import flattened, parse_toml
from lhdist.parsing.values import is_list

__all__ = ["BookSource", "JobSource", "load_book", "load_job", "parse_overrides"]

_LOG = logging.getLogger("lhdist.tables")

JobSource: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | Job
BookSource: TypeAlias = str | os.PathLike[str] | Sequence[Mapping[str, Any]] | Frame


def load_job(source: JobSource, overrides: Mapping[str, Any] | None = None) -> Job:
    """Read and check a TOML file, or a dict of the same tables.

    `overrides` has dotted keys, such as "simulation.paths". A relative path in it starts from the
    current directory, and one in a job file starts from that file's directory. All the job's errors
    are listed in one InputError.
    """
    if isinstance(source, Job):
        return source.replace(overrides) if overrides else source
    if isinstance(source, Mapping):
        tables, context = source, ParseContext("the job")
    elif isinstance(source, str | os.PathLike):
        tables, context = _read_job_file(source)
    else:
        raise InputError(f"{display(source)} is not a job; give a TOML file's path, or a dict")
    tables = apply_overrides(tables, overrides or {})
    settings = read_settings(tables, context)
    instruments, dated, own = read_instruments(tables, settings["market"], context)
    if settings["simulation"] and (instruments or not context.errors):
        with context.at(context.place("simulation")):
            dates, given = (
                at_least_a_day(dates_of(instruments), instruments),
                tables.get("simulation"),
            )
            timeline = settings["market"].timeline if settings["market"] else Timeline()
            simulation = _with_rolled_tenors(settings["simulation"], given, timeline)
            simulation.observed_times(dates)
            settings["simulation"] = _with_observed_times(simulation, given, dates, dated, timeline)
    _finish(context)
    messages = (
        *variance_strike_warnings(instruments, settings["model"], settings["sweep"]),
        *fit_warnings(instruments, settings["model"], settings["market"]),
    )
    file_warnings = tuple(dict.fromkeys((*context.warnings, *map(context.place, messages))))
    return Job(
        context.name,
        instruments=instruments,
        file_warnings=file_warnings,
        own_columns=own,
        **settings,
    )


def load_book(source: BookSource, job: Job) -> tuple[Instrument, ...]:
    """Read instruments from a CSV, xlsx or TOML file, a DataFrame or a list of dicts.

    Dates count from the valuation date of `job`. An implausible value gives an AccuracyWarning.
    """
    tables: Mapping[str, Any]
    if is_frame(source):
        tables, context = {"book": source}, ParseContext("the DataFrame")
    elif not isinstance(source, str | os.PathLike):
        tables, context = {"instrument": source}, ParseContext("the book")
    elif Path(source).suffix.lower() != ".toml":
        tables, context = {"book": source}, ParseContext(os.fspath(source))
    else:
        tables, context = _read_job_file(source)
        check_top_level_keys(tables, context)
        read_table_keys(tables, context)
        if unused := [f"[{name}]" for name in (*SECTIONS, "sweep") if name in tables]:
            context.warn(context.name, f"only its instruments are read, not {', '.join(unused)}")
    context.valuation_date = job.market.valuation_date
    instruments, _, _ = read_instruments(tables, job.market, context)
    instruments = at_observed_closes(instruments, job.observed_times(), context)
    context.where.used.update(key for key in context.where.entries if "." in key)  # of its market
    _finish(context)
    if not instruments:
        raise InputError(f"{context.name}: there are no instruments; add at least one")
    messages = (
        *instrument_warnings(instruments, job.spots),
        *dividend_warnings(job.market, instruments),
        *variance_strike_warnings(instruments, job.model, job.sweep),
        *fit_warnings(instruments, job.model, job.market),
    )
    for message in dict.fromkeys((*context.warnings, *map(context.place, messages))):
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return instruments


def _finish(context: ParseContext) -> None:
    """Raise the errors of everything that was read, or else log how its tables were understood."""
    check_table_keys(context)
    context.raise_errors()
    warn_of_other_underlyings(context)
    for remark in context.remarks:
        _LOG.info("%s", remark)


def _with_rolled_tenors(
    simulation: SimulationSpec, given: Any, timeline: Timeline
) -> SimulationSpec:
    """Move the tenors of `horizon` and of an `observe` list to business days, like an expiry."""
    if not (timeline.calendar and given):
        return simulation
    times: dict[str, Any] = {}
    if is_tenor(given.get("horizon")):
        times["horizon"] = timeline.parse(given["horizon"])
    if isinstance(simulation.observe, tuple) and is_list(given["observe"]):
        pairs = zip(given["observe"], simulation.observe, strict=True)
        times["observe"] = tuple(timeline.parse(v) if t and is_tenor(v) else t for v, t in pairs)
    return simulation.model_copy(update=times)


def _with_observed_times(
    simulation: SimulationSpec,
    given: Any,
    dates: set[float],
    dated: set[float],
    timeline: Timeline,
) -> SimulationSpec:
    """Replace an `observe` spacing such as "1M" by its times, unless they are its multiples.

    A spacing that is a bare number always means its multiples, because stores record it so.
    `dates` are the instruments' times, and `dated` are the expiries that were given as dates.
    """
    spacing = simulation.observe
    text = given["observe"] if isinstance(spacing, float) else None
    if not (isinstance(spacing, float) and isinstance(text, str) and length_in(text)):
        return simulation
    end = simulation.horizon or max(dates)
    has_date = date_in(given["horizon"]) if simulation.horizon else end in dated
    times = observed_by_spacing(text, Span(timeline, 0.0, end, bool(has_date and timeline.today)))
    if times == plain_multiples(spacing, end):
        return simulation
    return simulation.model_copy(update={"observe": tuple(times)})


def _read_job_file(path: str | os.PathLike[str]) -> tuple[Mapping[str, Any], ParseContext]:
    context = ParseContext(os.fspath(path), Path(path).parent)
    try:
        text = decode(read_bytes(Path(path)), context.name, context)
        tables = parse_toml(text, context)
        if not tables:
            raise InputError("the file is empty; `lhdist init` writes an example to start from")
    except InputError as error:
        raise InputError(f"{context.name}: {error}") from None
    if isinstance(tables.get("sweep"), dict):
        tables["sweep"] = _in_file_order(tables["sweep"], text)
    return tables, context


def _in_file_order(sweep: dict[str, Any], text: str) -> dict[str, Any]:
    """Return the sweep with its keys in the order in which the file gives them.

    TOML gathers model.rho and model.v0 into one table, even if another key stands between them.
    """
    pairs = flattened(sweep)
    if len(dict(pairs)) < len(pairs):
        return sweep  # Its repeated key is reported when the sweep is checked.
    text = re.sub("#.*", "", text).partition("sweep")[2]

    def position(pair: tuple[str, Any]) -> int:
        name = re.escape(pair[0].rpartition(".")[2])
        match = re.search(rf"\b{name}[\"']?\s*=\s*\[", text)
        return match.start() if match else len(text)

    return dict(sorted(pairs, key=position))
