"""Resuming a store whose times an earlier version of lhdist placed differently.

Versions up to 0.2.0 took the plain multiples of every spacing: a month was always 1/12 of a year,
and the last period could be as short as a few hours. Until books had morning settlement, every
expiry was at the close of the date that the row gave.
"""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from lhdist.errors import AccuracyWarning
from lhdist.instruments.terms import Instrument
from lhdist.job.settlement import with_expiry_at
from lhdist.job.spec import Job, dates_of
from lhdist.parsing.calendars import is_morning, is_whole_days
from lhdist.parsing.schedules import Spaced, plain_multiples, spaced
from lhdist.parsing.symbols import settlement_day


def with_stored_schedules(job: Job, stored: Mapping[str, Any]) -> Job:
    """Return the job with a store's own times for its expiries and spacings, and warn of them.

    `stored` is the job as the store records it. Any other difference is left for the caller to
    refuse.
    """
    if len(stored["instrument"]) != len(job.instruments):
        return job
    job = _with_stored_expiries(job, stored)
    instruments = tuple(map(_with_stored_times, job.instruments, stored["instrument"]))
    kept = _changed_rows(instruments, job)
    simulation, spacing = job.simulation, stored["simulation"].get("observe")
    if _observes_by(job, spacing):
        simulation = simulation.model_copy(update={"observe": spacing})
        kept.append("simulation.observe")
    if not kept:
        return job
    warnings.warn(
        f"{job.name}: the store keeps its old schedule for {' and for '.join(kept)}. There a month "
        "is 1/12 of a year, and the last period may be only hours long, which biases an average. "
        "For the new schedule, which follows the calendar and has no such period, name another "
        "store or pass --overwrite.",
        AccuracyWarning,
        stacklevel=2,
    )
    return dataclasses.replace(job, instruments=instruments, simulation=simulation)


def _changed_rows(instruments: Sequence[Instrument], job: Job) -> list[str]:
    """Return a phrase that names the rows that are not the job's own, if there are any."""
    rows = [
        f"instrument {number} ({old.id})"
        for number, (old, new) in enumerate(zip(instruments, job.instruments, strict=True), 1)
        if old is not new
    ]
    return [f"{rows[0]} and {len(rows) - 1:,} more"] if len(rows) > 1 else rows


def _with_stored_expiries(job: Job, stored: Mapping[str, Any]) -> Job:
    instruments = tuple(
        with_expiry_at(each, row["expiry"]) if _was_later(each.expiry, row["expiry"], job) else each
        for each, row in zip(job.instruments, stored["instrument"], strict=True)
    )
    if not (kept := _changed_rows(instruments, job)):
        return job
    warnings.warn(
        f"{job.name}: the store keeps its old expiry for {kept[0]}, which is at the close of the "
        "date in the book. The contract fixes earlier, so its price is too high, most of all in "
        "its last days. For the right time, name another store or pass --overwrite.",
        AccuracyWarning,
        stacklevel=3,
    )
    simulation, before = job.simulation, stored["simulation"].get("observe")
    now = simulation.observe
    if isinstance(now, tuple) and isinstance(before, list) and before[:-1] == list(now[:-1]):
        simulation = simulation.model_copy(
            update={"observe": tuple(before)}
        )  # It ends on the expiry.
    return dataclasses.replace(job, instruments=instruments, simulation=simulation)


def _was_later(expiry: float, stored: float, job: Job) -> bool:
    """Return whether a stored expiry is the close of the date under which a contract is listed."""
    timeline = job.market.timeline
    if not (timeline.today and stored > expiry and is_whole_days(stored)):
        return False
    is_dated = is_morning(expiry) or is_whole_days(expiry)
    return is_dated and settlement_day(timeline.day_at(stored)) == timeline.day_at(expiry)


def _with_stored_times(instrument: Instrument, stored: Mapping[str, Any]) -> Instrument:
    for field in ("fixings", "monitoring"):
        times, old = getattr(instrument, field), tuple(stored.get(field, ()))
        if (
            isinstance(times, Spaced)
            and old != times
            and old == plain_multiples(times.spacing, instrument.expiry)
        ):
            terms: dict[str, Any] = {field: old}
            instrument = dataclasses.replace(instrument, **terms)
    return instrument


def _observes_by(job: Job, spacing: Any) -> bool:
    """Return whether the job's observed times are what a stored spacing gives today."""
    times = job.simulation.observe
    if not (isinstance(times, tuple) and isinstance(spacing, float)):
        return False
    end = job.simulation.horizon or max(dates_of(job.instruments), default=0.0)
    starts = (None, job.market.valuation_date if round(12 * spacing) / 12 == spacing else None)
    return times != plain_multiples(spacing, end) and any(
        times == spaced(spacing, end, start) for start in starts
    )
