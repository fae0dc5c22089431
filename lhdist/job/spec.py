"""A job that has been read and checked."""

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from lhdist.errors import InputError
from lhdist.instruments.terms import Instrument
from lhdist.job.doubts import grid_doubts, instrument_doubts, setting_doubts
from lhdist.job.keys import SECTIONS
from lhdist.job.market import MarketSpec
from lhdist.job.model import ModelSpec
from lhdist.job.overrides import apply_overrides
from lhdist.job.reading import Reading
from lhdist.job.section import plain
from lhdist.job.settings import read_settings
from lhdist.job.simulation import SimulationSpec
from lhdist.job.storage import StoreSpec
from lhdist.job.sweep import Sweep, combinations
from lhdist.model.grid import Grid


@dataclass(frozen=True)
class Job:
    """All that a run needs, with times in years and no more files to read.

    `name` is for messages, and `file_warnings` are those that came up in reading its files.
    """

    name: str
    model: ModelSpec
    market: MarketSpec
    simulation: SimulationSpec
    store: StoreSpec
    instruments: tuple[Instrument, ...] = dataclasses.field(repr=False)
    sweep: Sweep
    file_warnings: tuple[str, ...] = ()

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What is allowed but suspicious."""
        doubts = (
            *setting_doubts(self.model, self.market, self.sweep),
            *grid_doubts(self.simulation, self.grid().observed[-1]),
            *instrument_doubts(self.instruments, self.spots),
        )
        return (*self.file_warnings, *(f"{self.name}, {doubt}" for doubt in doubts))

    @property
    def spots(self) -> tuple[float, ...]:
        """The spot, or its values in the sweep."""
        return self.sweep.get("market.spot", (self.market.spot,))

    def grid(self, extra_times: Iterable[float] = ()) -> Grid:
        """The grid that observes the instruments' dates, `observe`, the horizon and the extras."""
        try:
            return self.simulation.grid(dates_of(self.instruments), extra_times)
        except InputError as error:
            raise InputError(f"{self.name}, simulation: {error}") from None

    def resolved(self) -> dict[str, Any]:
        """The whole job as plain JSON, which `load_job` reads back without any file."""
        return {
            **{name: getattr(self, name).resolved() for name in SECTIONS},
            "instrument": [
                {key: plain(term) for key, term in vars(each).items() if term not in (None, ())}
                for each in self.instruments
            ],
            "sweep": {key: list(values) for key, values in self.sweep.items()},
        }

    def replace(self, overrides: Mapping[str, Any]) -> "Job":
        """The job with other settings, by dotted key. None restores a key's default."""
        tables = {name: dict(getattr(self, name)) for name in SECTIONS} | {"sweep": self.sweep}
        tables = apply_overrides(tables, overrides)
        reading = Reading(self.name)
        settings = read_settings(tables, reading)
        fixed: list[str] = [key for key in ("instrument", "book") if key in tables]
        if self.market.valuation_date not in (None, reading.valuation_date):
            fixed.append("market.valuation_date")
        for key in fixed:
            problem = "this is fixed once a job is loaded; override it when loading the job's file"
            reading.fault(reading.place(key), problem)
        reading.raise_faults()
        warnings = (*self.file_warnings, *reading.warnings)
        job = dataclasses.replace(self, **settings, file_warnings=warnings)
        if job.simulation != self.simulation:
            job.grid()  # refuses a grid past the limits
        return job

    def scenarios(self) -> list["Job"]:
        """A job without a sweep for each point of the sweep, the last key changing fastest."""
        if not self.sweep:
            return [self]
        return [self.replace(values) for values in combinations(self.sweep)]


def dates_of(instruments: Iterable[Instrument]) -> set[float]:
    """Every time at which some instrument looks at a path."""
    return {time for instrument in instruments for time in instrument.dates}
