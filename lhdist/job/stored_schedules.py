"""Resuming a store that was written by version 0.2.0 or earlier.

Those versions took the plain multiples of every spacing: a month was always 1/12 of a year, and the
last period could be as short as a few hours.
"""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any

from lhdist.errors import AccuracyWarning
from lhdist.instruments.terms import Instrument
from lhdist.job.spec import Job, dates_of
from lhdist.parsing.schedules import Spaced, plain_multiples, spaced


def with_stored_schedules(job: Job, stored: Mapping[str, Any]) -> Job:
    """Return the job with the times that a store has for its spacings, and warn of them.

    `stored` is the job as the store records it. Any other difference is left for the caller to
    refuse.
    """
    if len(stored["instrument"]) != len(job.instruments):
        return job
    instruments = tuple(map(_with_stored_times, job.instruments, stored["instrument"]))
    kept = [
        f"instrument {number} ({old.id})"
        for number, (old, new) in enumerate(zip(instruments, job.instruments, strict=True), 1)
        if old is not new
    ]
    if len(kept) > 1:
        kept = [f"{kept[0]} and {len(kept) - 1:,} more"]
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
