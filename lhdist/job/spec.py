"""A job that has been read and checked."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypedDict

from lhdist.arrays import Floats
from lhdist.errors import InputError
from lhdist.instruments.custom import CustomPayoff, CustomTerms
from lhdist.instruments.early_exercise import dividend_times
from lhdist.instruments.monitoring import bridge_times
from lhdist.instruments.registry import payoff_class
from lhdist.instruments.terms import Instrument, is_future
from lhdist.job.auto_grid import Dates, auto_grid
from lhdist.job.contracts import TIMED_KINDS
from lhdist.job.market import DATE_KEYS, MarketSpec
from lhdist.job.model import ModelSpec
from lhdist.job.overrides import apply_overrides
from lhdist.job.own_columns import OwnColumns
from lhdist.job.plausibility import (
    dividend_warnings,
    grid_warnings,
    history_warnings,
    instrument_warnings,
    setting_warnings,
)
from lhdist.job.section import StoreSpec, plain
from lhdist.job.settings import KEYS, SECTIONS, TOP, Sweep, combinations, read_settings
from lhdist.job.shock import moved_book, moved_market, moved_model
from lhdist.job.simulation import SimulationSpec
from lhdist.model.grid import Grid, Steps
from lhdist.model.heston import LiftedHeston
from lhdist.model.market import Market
from lhdist.model.shock import Shock
from lhdist.parsing.context import ParseContext
from lhdist.schemes.registry import SCHEMES
from lhdist.version import SAMPLING_VERSION


class ToleranceChoice(TypedDict):
    """What was chosen for a run to a tolerance, apart from its grid. A store records it.

    Attributes
    ----------
    request
        The tolerances and the cap on paths for which the store was begun. It is empty once the
        store has been extended for another request.
    paths
        The number of paths that the run is expected to take.
    compared_rows
        The rows that have no exact price, and so are also priced on a coarser grid.
    contraction
        The factor by which the job's grid has less bias than that coarser one.
    """

    request: list[Any]
    paths: int
    compared_rows: list[int]
    contraction: float


@dataclass(frozen=True)
class Job:
    """Everything that a run needs, with times in years and no more files to read.

    `name` is for messages, and `file_warnings` are those that came up in reading its files.
    A `fixed_grid` takes the place of the one that the job would choose. It is how the scenarios of
    a sweep share a grid, and how a store keeps its own. A job that continues a store also has that
    store's `sampling_version`. The book's `own_columns` change no price, so no store compares them.
    """

    name: str
    model: ModelSpec
    market: MarketSpec
    simulation: SimulationSpec
    store: StoreSpec
    instruments: tuple[Instrument, ...] = dataclasses.field(repr=False)
    sweep: Sweep
    file_warnings: tuple[str, ...] = ()
    fixed_grid: Steps | None = dataclasses.field(default=None, repr=False)
    tolerance_choice: ToleranceChoice | None = dataclasses.field(default=None, repr=False)
    sampling_version: int = dataclasses.field(default=SAMPLING_VERSION, repr=False)
    own_columns: OwnColumns = dataclasses.field(default_factory=dict, repr=False, compare=False)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """The warnings about values that are allowed but implausible."""
        texts = (
            *setting_warnings(self.model, self.market, self.sweep),
            *history_warnings(self.market, self.spots),
            *dividend_warnings(self.market, self.instruments),
            *grid_warnings(self.simulation, self.observed_times()[-1]),
            *instrument_warnings(self.instruments, self.spots),
        )
        return (*self.file_warnings, *(f"{self.name}, {text}" for text in texts))

    @property
    def spots(self) -> tuple[float, ...]:
        """The spot, or its values in the sweep."""
        return self.sweep.get("market.spot", (self.market.spot,))

    @property
    def expected_paths(self) -> int:
        """The paths that the run should take. Under a tolerance, `simulation.paths` is a cap."""
        return self.tolerance_choice["paths"] if self.tolerance_choice else self.simulation.paths

    def observed_times(self, extra_times: Iterable[float] = ()) -> Floats:
        """Return time 0, the instruments' dates, `observe`, the horizon and the extra times."""
        with self._in_simulation():
            return self.simulation.observed_times(self._dates, extra_times)

    @cached_property
    def _dates(self) -> set[float]:
        dates = dates_in_market(self.instruments, self.market.build())
        return at_least_a_day(dates, self.instruments)

    def grid(self, custom: Sequence[CustomPayoff | CustomTerms] = ()) -> Grid:
        """Return the grid of the job and its custom payoffs, which a sweep's scenarios share."""
        simulation = self.simulation
        custom_times = [time for payoff in custom for time in payoff.times]
        observed = self.observed_times(custom_times)
        if self.fixed_grid and (grid := Grid.from_steps(observed, self.fixed_grid)):
            return grid
        if isinstance(simulation.step, float):
            grid = Grid.uniform(observed, simulation.step)
        else:
            longest = SCHEMES[simulation.scheme].longest_auto_step
            schedules = {payoff_class(each).periods(each) for each in self.instruments}
            schedules |= {(0.0, *payoff.times) for payoff in custom}
            is_kept = self.stores_vix or self.stores_variance  # V needs the steps of a VIX date.
            graded = self.vix_times(custom_times).union(self._asked_times() if is_kept else ())
            dates = Dates(observed, schedules, graded, is_kept)
            grid = auto_grid(dates, self._models(), simulation.vix_window, longest)
        with self._in_simulation():
            simulation.check_size(grid)
        return grid.refined(simulation.refine)

    def with_grid(self, steps: Steps | None) -> "Job":
        return dataclasses.replace(self, fixed_grid=steps)

    @property
    def stores_vix(self) -> bool:
        """Whether the store keeps the VIX at every observed time, or the factors that give it."""
        is_known = self.store.keep_paths and not self.model.leverage
        return is_known and ("vix" in self.store.quantities or self.store.factors)

    @property
    def stores_variance(self) -> bool:
        """Whether the store keeps V at every observed time, or the factors that give it."""
        return self.store.keep_paths and ("variance" in self.store.quantities or self.store.factors)

    def vix_times(self, custom_times: Iterable[float] = ()) -> set[float]:
        """Return the times at which the job asks for the VIX, or a custom payoff may read it."""
        expiries = {each.expiry for each in self.instruments if payoff_class(each).on_vix}
        kept = self._asked_times() if self.stores_vix else ()
        return {*filter(is_future, expiries), *kept, *custom_times}

    def _asked_times(self) -> tuple[float, ...]:
        return self.simulation.asked_times(self.observed_times()[-1])

    def _models(self) -> list[LiftedHeston]:
        """Return the distinct models of the sweep's scenarios."""
        swept = {key: values for key, values in self.sweep.items() if key.startswith("model.")}
        return [self.moved(shock).model.build() for shock in _shocks(swept)]

    @contextmanager
    def _in_simulation(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.name}, simulation: {error}") from None

    def resolved(self) -> dict[str, Any]:
        """Return the job as plain JSON, which `load_job` reads back without any file."""
        return {
            **{name: getattr(self, name).resolved() for name in SECTIONS},
            "instrument": list(map(_recorded, self.instruments)),
            "sweep": {key: list(values) for key, values in self.sweep.items()},
        }

    def replace(self, overrides: Mapping[str, Any]) -> "Job":
        """Return the job with other settings, by dotted key. None restores a key's default."""
        tables = {name: getattr(self, name).given() for name in SECTIONS} | {"sweep": self.sweep}
        tables = apply_overrides(tables, overrides)
        context = ParseContext(self.name)
        settings = read_settings(tables, context)
        fixed: list[str] = [key for key in KEYS[TOP] if key in tables and key not in settings]
        if self.market.valuation_date not in (None, context.valuation_date):
            fixed.append("market.valuation_date")
        if market := settings["market"]:
            changed = [k for k in DATE_KEYS if getattr(market, k) != getattr(self.market, k)]
            fixed += [f"market.{key}" for key in changed]
        for key in fixed:
            problem = "this is fixed once a job is loaded; override it when loading the job's file"
            context.add_error(context.place(key), problem)
        context.raise_errors()
        warnings = (*self.file_warnings, *context.warnings)
        job = dataclasses.replace(self, **settings, file_warnings=warnings)
        if job.simulation != self.simulation:
            job.observed_times()  # refuses a grid past the limits
        before, now = self.simulation, job.simulation
        same_steps = (before.step, before.refine) == (now.step, now.refine)
        return job if same_steps else job.with_grid(None)

    def moved(self, shock: Shock) -> "Job":
        """Return the job after a shock."""
        job = self.replace(dict(shock.settings)) if shock.settings else self
        return dataclasses.replace(
            job,
            model=moved_model(job.model, shock),
            market=moved_market(job.market, shock),
            instruments=moved_book(job.instruments, shock),
        )

    def scenarios(self) -> list["Job"]:
        """Return a job for each point of the sweep, with the last key changing fastest."""
        if not self.sweep:
            return [self]
        return [self.moved(shock) for shock in _shocks(self.sweep)]


def _shocks(sweep: Sweep) -> list[Shock]:
    return [Shock(tuple(values.items())) for values in combinations(sweep)]


def dates_of(instruments: Iterable[Instrument]) -> set[float]:
    """Return every time at which some instrument observes the paths."""
    return {time for instrument in instruments for time in instrument.dates}


def dates_in_market(instruments: Sequence[Instrument], market: Market) -> set[float]:
    """Return the instruments' dates, and the times that they add around ex-dates."""
    bridged = {time for each in instruments for time in bridge_times(each, market)}
    return dates_of(instruments).union(bridged, dividend_times(instruments, market))


def at_least_a_day(dates: set[float], instruments: Sequence[Instrument]) -> set[float]:
    """Return the dates to simulate. If every trade has expired, the paths still run for a day."""
    return {1 / 365} if instruments and not any(map(is_future, dates)) else dates


def _recorded(instrument: Instrument) -> dict[str, Any]:
    """Return an instrument as plain JSON.

    A row with a time that isn't after today has `closes`, even if it needs none. That key tells the
    reader that its negative times are meant.
    """
    terms = vars(instrument).items()
    row = {key: plain(term) for key, term in terms if term is not None and term != ()}
    declared = instrument.declared_terms()
    timed = (row[key] for key in row if key in declared and declared[key].kind in TIMED_KINDS)
    firsts = (times[0] if isinstance(times, list) else times for times in timed)
    has_begun = any(isinstance(time, int | float) and not is_future(time) for time in firsts)
    return row | {"closes": row.get("closes", [])} if has_begun else row
