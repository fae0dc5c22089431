"""The [simulation] table, and the grid of times that it gives."""

from collections.abc import Collection, Iterable
from itertools import pairwise
from typing import Annotated, Any

from lhdist.errors import InputError
from lhdist.job.dates import date_in
from lhdist.job.limits import MAX_PATHS, MAX_STEPS
from lhdist.job.reading import Reading
from lhdist.job.section import TIME, Flag, Section, read_by, read_in_context
from lhdist.job.times import multiples, parse_positive_time, parse_time
from lhdist.job.values import Range, is_list, parse_choice, parse_each
from lhdist.model.grid import SAME_TIME, Grid, distinct_times
from lhdist.schemes.registry import SCHEMES


def _spacing_or_times(value: Any, reading: Reading) -> float | tuple[float, ...]:
    if is_list(value) or date_in(value):
        return parse_each(value, lambda time: parse_time(time, reading.valuation_date))
    return parse_positive_time(value)


class SimulationSpec(Section):
    """How to simulate. Times are in years, and `observe` is a spacing or a tuple of times."""

    paths: Annotated[int, read_by(Range(2, MAX_PATHS).whole)] = 100_000
    step: Annotated[float, TIME] = 1 / 52
    seed: Annotated[int | None, read_by(Range(0).whole)] = None
    scheme: Annotated[str, read_by(parse_choice, tuple(SCHEMES))] = "clp"
    observe: Annotated[float | tuple[float, ...] | None, read_in_context(_spacing_or_times)] = None
    horizon: Annotated[float | None, TIME] = None
    chunk_paths: Annotated[int | None, read_by(Range(1, MAX_PATHS).whole)] = None
    vix_window: Annotated[float, TIME] = 1 / 12
    variance_reduction: Flag = True
    target_stderr: Annotated[float | None, read_by(Range(0, above=True).number)] = None
    greeks: Flag = False

    def grid(self, dates: Collection[float], extra_times: Iterable[float] = ()) -> Grid:
        """The grid that holds the instruments' `dates`, if it is within the limits."""
        listed = self.observe if isinstance(self.observe, tuple) else ()
        horizon = self._horizon(max((*dates, *listed), default=0.0))
        spaced = multiples(self.observe, horizon) if isinstance(self.observe, float) else ()
        times = sorted({0.0, *dates, *listed, *spaced, horizon, *extra_times})
        gaps = sum(later - earlier > SAME_TIME for earlier, later in pairwise(times))
        if gaps > MAX_STEPS:
            raise InputError(
                f"the job has {gaps:,} different dates, past the limit of {MAX_STEPS:,} steps; "
                "use fewer fixings or observed times"
            )
        grid = Grid(distinct_times(times), self.step)
        if grid.size > MAX_STEPS:
            raise InputError(
                f"step = {self.step:.6g} makes {grid.size:,} steps, past the limit of "
                f"{MAX_STEPS:,}; lengthen the step"
            )
        return grid

    def _horizon(self, last: float) -> float:
        if self.horizon is None and last <= SAME_TIME:
            raise InputError(
                "there is nothing to simulate; add an [[instrument]] table, a book, a horizon "
                "or a list of times to observe"
            )
        if self.horizon is not None and self.horizon < last - SAME_TIME:
            raise InputError(
                f"horizon = {self.horizon:.10g} is before the job's last date, {last:.10g}; "
                "raise the horizon or leave it out"
            )
        return self.horizon or last
