"""The [simulation] table, and the times that it observes."""

import math
from collections.abc import Collection, Iterable
from itertools import pairwise
from typing import Annotated, Any

from lhdist.arrays import Floats
from lhdist.errors import InputError
from lhdist.job.section import TIME, Flag, OnResume, Section, read_by, read_in_context
from lhdist.limits import MAX_PATHS, MAX_STEPS
from lhdist.model.grid import SAME_TIME, Grid, distinct_times
from lhdist.parsing.context import ParseContext, display
from lhdist.parsing.dates import date_in, multiples, parse_positive_time, parse_time
from lhdist.parsing.values import Range, is_list, parse_choice, parse_each, parse_flag, parse_list
from lhdist.schemes.registry import SCHEMES

AUTO = "auto"

GREEKS = (
    *("delta", "min_variance_delta", "gamma", "vega", "vanna", "time_decay"),
    *("rate_rho", "dividend_rho"),
    *("d_v0", "d_theta", "d_mean_reversion", "d_vol_of_vol", "d_rho", "d_hurst"),
    *("d_jump_vol_of_vol", "d_jump_size", "d_jump_leverage", "vega_by_bucket"),
)
"""The Greeks that a job may name, in the order of its results."""

TOLERANCES = ("tolerance", "vol_tolerance", "value_tolerance")

_POSITIVE = Range(0, above=True)

_AMBIGUOUS_GREEKS = {
    "theta": "write time_decay for the passage of time, or d_theta for the model's parameter",
    "rho": "write rate_rho for the interest rate, or d_rho for the model's correlation",
}


def _spacing_or_times(value: Any, context: ParseContext) -> float | tuple[float, ...]:
    if is_list(value) or date_in(value):
        return parse_each(value, lambda time: parse_time(time, context.valuation_date))
    return parse_positive_time(value)


def _step(value: Any, context: ParseContext) -> float | str:
    if isinstance(value, str) and value.strip().lower() == AUTO:
        return AUTO
    try:
        return parse_positive_time(value, context.valuation_date)
    except InputError as error:
        raise InputError(f'{error}, or "{AUTO}"') from None


def _greek(value: Any) -> str:
    if advice := _AMBIGUOUS_GREEKS.get(str(value).strip().lower()):
        raise InputError(f"{display(value)} is ambiguous; {advice}")
    return parse_choice(value, GREEKS)


def parse_greeks(value: Any) -> bool | tuple[str, ...]:
    """Parse a flag, or the names of some Greeks, in a list or separated by commas."""
    if isinstance(value, str) and value.strip().lower() not in ("true", "false"):
        value = value.split(",")
    if not is_list(value):
        return parse_flag(value)
    names = parse_list(value, _greek) if len(value) else ()
    return tuple(name for name in GREEKS if name in names) or False


class SimulationSpec(Section):
    """How to simulate. Times are in years, and `observe` is a spacing or a tuple of times."""

    paths: Annotated[int, read_by(Range(2, MAX_PATHS).whole), OnResume.EXTENDS] = 100_000
    step: Annotated[float | str, read_in_context(_step)] = AUTO
    refine: Annotated[float, read_by(Range(0, MAX_STEPS, above=True).number)] = 1.0
    seed: Annotated[int | None, read_by(Range(0).whole)] = None
    scheme: Annotated[str, read_by(parse_choice, SCHEMES)] = "clp-relaxed"
    observe: Annotated[float | tuple[float, ...] | None, read_in_context(_spacing_or_times)] = None
    horizon: Annotated[float | None, TIME] = None
    chunk_paths: Annotated[int | None, read_by(Range(1, MAX_PATHS).whole), OnResume.IGNORED] = None
    vix_window: Annotated[float, TIME] = 1 / 12
    variance_reduction: Flag = True
    target_stderr: Annotated[float | None, read_by(_POSITIVE.number), OnResume.EXTENDS] = None
    tolerance: Annotated[float | None, read_by(_POSITIVE.number), OnResume.EXTENDS] = None
    vol_tolerance: Annotated[
        float | None, read_by(_POSITIVE.number_or_percent), OnResume.EXTENDS
    ] = None
    value_tolerance: Annotated[float | None, read_by(_POSITIVE.number), OnResume.EXTENDS] = None
    self_check: Annotated[Flag, OnResume.IGNORED] = True
    greeks: Annotated[bool | tuple[str, ...], read_by(parse_greeks)] = False

    @property
    def has_tolerance(self) -> bool:
        return any(getattr(self, key) is not None for key in TOLERANCES)

    @property
    def has_default_steps(self) -> bool:
        """Whether the scheme is the default one, on the automatic grid or a finer one."""
        return (self.step, self.scheme) == (AUTO, SimulationSpec().scheme) and self.refine >= 1

    def observed_times(self, dates: Collection[float], extra_times: Iterable[float] = ()) -> Floats:
        """Return time 0, the instruments' `dates`, `observe`, the horizon and the extra times.

        Raise InputError if they, or a numeric step between them, pass the limit on steps.
        """
        listed = self.observe if isinstance(self.observe, tuple) else ()
        horizon = self._horizon(max((*dates, *listed), default=0.0))
        times = sorted({0.0, *dates, *self.asked_times(horizon), horizon, *extra_times})
        gaps = sum(later - earlier > SAME_TIME for earlier, later in pairwise(times))
        if gaps > MAX_STEPS:
            raise InputError(
                f"the job has {gaps:,} different dates, past the limit of {MAX_STEPS:,} steps; "
                "use fewer fixings or observed times"
            )
        observed = distinct_times(times)
        if isinstance(self.step, float):
            self.check_size(Grid.uniform(observed, self.step))
        return observed

    def asked_times(self, horizon: float) -> tuple[float, ...]:
        """Return the times of `observe` up to the horizon, and the horizon if the job names one."""
        times = (
            multiples(self.observe, horizon) if isinstance(self.observe, float) else self.observe
        )
        return (*(times or ()), *([self.horizon] if self.horizon else []))

    def check_size(self, grid: Grid) -> None:
        """Refuse a grid that would pass the limit on steps once it is refined."""
        size = math.ceil(grid.size * self.refine)
        if size > MAX_STEPS:
            step = f'"{AUTO}"' if self.step == AUTO else f"{self.step:.6g}"
            refine = f" with refine = {self.refine:g}" if self.refine != 1 else ""
            remedy = "lower refine" if self.refine > 1 else "give a longer step"
            raise InputError(
                f"step = {step}{refine} makes {size:,} steps, past the limit of {MAX_STEPS:,}; "
                f"{remedy}"
            )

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
