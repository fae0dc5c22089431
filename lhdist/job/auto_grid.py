"""The grid of `step = "auto"`.

Two facts shape it. The bias of an equity price follows the number of steps before its date, more
than their length. The bias of a VIX price comes from the last steps before its date. Both grow with
the relative dispersion of the variance, which is the standard deviation of X or of VIX² over its
mean. The constants below were fitted to measured biases, and the benchmark `defaults` checks them.

Jumps are drawn almost exactly, so only the Brownian part of the dispersion counts. They need steps
of their own if they are small and frequent, since a step has only two generations of them.

Under a leverage function, the end of each slice counts as an expiry. So every book takes nearly
the steps on which the function was fitted.
"""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from lhdist.analytic.moments import integrated_variance_variance
from lhdist.arrays import Floats
from lhdist.model.grid import SAME_TIME, Grid, locate, whole_steps
from lhdist.model.heston import LiftedHeston
from lhdist.model.integrals import phi, phi_integral
from lhdist.model.leverage import LONGEST_STEP

_EQUITY_STEPS = 24  # steps before a date, for each unit of relative dispersion
_EQUITY_RANGE = 8, 40  # the upper end grows after a year
_LEAST_IN_PERIOD = 4
_VIX_STEPS, _FLAT_STEPS, _MEMORY_STEPS = 20, 32, 20
_VIX_RANGE = 16, 80
_MOST_FOR_STORED_VIX = 32
_SAMPLED_TIMES = 24
_LATE_JUMPS, _VIX_OVER_EQUITY = 0.003, 1.6
_MOST_FOR_JUMPS = 256
_LEAST_LEVERED = 24  # steps before a date


@dataclass(frozen=True, eq=False)
class Dates:
    """The dates that a grid must serve. Each `observed` time counts as an expiry.

    Each of the `schedules` lists the ends of consecutive periods, such as a forward start's or
    those between fixings. The job asks for the VIX or for V at the times `vix`. If it stores either
    (`stores_vix`), the other observed times are VIX dates too, but with a lower cap on their steps.
    """

    observed: Floats
    schedules: Collection[tuple[float, ...]] = ()
    vix: Collection[float] = ()
    stores_vix: bool = False


def auto_grid(
    dates: Dates, models: Sequence[LiftedHeston], vix_window: float, longest: float = math.inf
) -> Grid:
    """Return a grid that is fine enough for each of the models, with no step above `longest`."""
    observed = dates.observed
    if leverage := models[0].leverage:
        observed = leverage.with_ends(observed)
        longest_in_gaps = np.minimum(observed[1:] / _LEAST_LEVERED, min(longest, LONGEST_STEP))
    step_limits = _equity_limits(replace(dates, observed=observed), models)
    step_limits = np.minimum(step_limits, longest_in_gaps if leverage else longest)
    vix_counts = np.zeros(observed.size)
    vix_counts[observed.searchsorted(dates.observed)] = _vix_counts(dates, models, vix_window)
    vix_dates = np.flatnonzero(vix_counts)
    edges, counts = [0.0], []
    for gap, (start, end) in enumerate(pairwise(observed.tolist())):
        runs = [(end, 1)]
        if (ahead := vix_dates.searchsorted(gap + 1)) < vix_dates.size:
            date = vix_dates[ahead]
            runs = list(_graded(start, end, float(observed[date]), int(vix_counts[date])))
        for edge, count in runs:
            counts.append(max(count, int(whole_steps((edge - edges[-1]) / step_limits[gap]))))
            edges.append(edge)
    return Grid(dates.observed, np.array(edges), np.array(counts))


def _equity_limits(dates: Dates, models: Sequence[LiftedHeston]) -> Floats:
    """Return the longest step allowed in each gap between observed times.

    A period counts like an expiry of its own length. It starts from a variance that has spread out,
    so it also takes the dispersion at its end. A contract with many periods depends less on the
    shape of each one's return, so the steps in each fall with the square root of their number.
    """
    observed, expiries = dates.observed, dates.observed[1:]

    def dispersion(model: LiftedHeston, time: float) -> float:
        mean = float(model.forward_variance.integral(time))
        deviation = model.brownian_share * math.sqrt(integrated_variance_variance(model, time))
        return deviation / mean if mean > 0 else 0.0

    span = np.diff(observed).min(), observed[-1]
    at, for_jumps = _largest(dispersion, models, *span), _largest(_jump_steps, models, *span)

    def steps(length: Floats, end: Floats) -> Floats:
        least, most = _EQUITY_RANGE
        wanted = _EQUITY_STEPS * np.maximum(at(length), at(end))
        wanted = np.clip(wanted, least, most * np.maximum(length, 1.0) ** 0.4)
        return np.ceil(np.maximum(wanted, for_jumps(length)))

    limits = np.minimum.accumulate((expiries / steps(expiries, expiries))[::-1])[::-1]
    for schedule in dates.schedules:
        places = np.unique(locate(observed, schedule))
        if places.size > 1:
            ends, lengths = observed[places[1:]], np.diff(observed[places])
            counts = np.maximum(steps(lengths, ends) / math.sqrt(ends.size), _LEAST_IN_PERIOD)
            covered = limits[places[0] : places[-1]]
            np.minimum(covered, np.repeat(lengths / np.ceil(counts), np.diff(places)), out=covered)
    return limits


def _vix_counts(dates: Dates, models: Sequence[LiftedHeston], window: float) -> Floats:
    """Return the graded steps that each observed time needs, or 0 if it is no VIX date."""
    observed = dates.observed
    caps = np.full(observed.size, _MOST_FOR_STORED_VIX if dates.stores_vix else 0)
    starts = [schedule[0] for schedule in dates.schedules if schedule]
    caps[locate(observed, starts)] = (
        _MOST_FOR_STORED_VIX  # A forward start depends on the curve there.
    )
    caps[locate(observed, list(dates.vix))] = _VIX_RANGE[1]
    caps[0] = 0
    if not caps.any():
        return np.zeros(observed.size)

    at = _largest(partial(_vix_steps, window=window), models, observed[1], observed[-1])
    wanted = np.ceil(at(np.maximum(observed, observed[1])))
    return np.minimum(np.maximum(wanted, _VIX_RANGE[0]), caps)


def _vix_steps(model: LiftedHeston, time: float, window: float) -> float:
    """Return the number of graded steps before a VIX date.

    It takes more where the kernel is flat over a late step, as Heston's is, since the constraint
    then moves the slope most. It also takes more under fast mean reversion, since the VIX then
    remembers only the end of the time before its date, and few of the steps fall there.
    """
    lags, weights = model.variance_rule(0.0, time)
    response = np.exp(-np.outer(lags, model.modes.rates)) @ model.vix_loadings(window)
    parts = response**2 * weights  # of Var VIX², by the time from each shock to the date
    if not parts.sum() > 0:
        return 0.0
    dispersion = math.sqrt(parts.sum()) / float(model.mean_vix_squared(time, window))
    dispersion *= model.brownian_share
    memory = 2 * (parts @ lags) / parts.sum()
    modes, late_step = model.modes, time / 100
    flatness = modes.weights @ phi(modes.rates, late_step) / (late_step * modes.weights.sum())
    return max(
        dispersion * (_VIX_STEPS + _FLAT_STEPS * flatness**2),
        _MEMORY_STEPS * math.sqrt(dispersion * time / memory),
        _VIX_OVER_EQUITY * _jump_steps(model, time),
    )


def _jump_steps(model: LiftedHeston, time: float) -> float:
    """Return the steps before a date that leave few of the jumps in a step's second generation.

    The bias follows that generation's share of the variance of Z, over the number of steps. It
    grows with the time after a year.
    """
    if model.jumps is None:
        return 0.0
    counts = np.arange(1.0, _MOST_FOR_JUMPS + 1)
    lengths = time / counts
    slopes = phi_integral(model.modes.rates, lengths[:, None]) @ model.modes.weights / lengths
    late = (1 - model.brownian_share**2) * (1 - 1 / (1 + model.jumps.mean_rate * slopes))
    allowed = _LATE_JUMPS / max(time, 1.0) ** 0.5
    return min(1 + int(np.count_nonzero(late / counts > allowed)), _MOST_FOR_JUMPS)


def _largest(
    measure: Callable[[LiftedHeston, float], float],
    models: Sequence[LiftedHeston],
    first: float,
    last: float,
) -> Callable[[ArrayLike], Floats]:
    """Return the largest `measure` of the models as a function, interpolated in log time."""
    count = min(1 + math.ceil(2 * math.log(last / first)), _SAMPLED_TIMES)
    times = np.geomspace(first, last, count)
    values = [max(measure(model, time) for model in models) for time in times.tolist()]
    return lambda time: np.asarray(np.interp(np.log(time), np.log(times), values))


def _graded(start: float, end: float, date: float, count: int) -> Iterator[tuple[float, int]]:
    """Yield the end and the steps of each run of equal steps in one gap before a VIX date.

    They follow the times date · (1 - (1 - s)³) for `count` equally spaced s. So half of the steps
    that remain cover seven eighths of the time that remains.
    """
    remaining = int(whole_steps(count * math.cbrt(1 - start / date)))
    after = math.floor(count * math.cbrt(1 - end / date))
    while True:
        start, steps = date - (date - start) / 8, math.ceil(remaining / 2)
        if remaining - steps <= after or start >= end - SAME_TIME:
            yield end, max(remaining - after, 1)
            return
        yield start, steps
        remaining -= steps
