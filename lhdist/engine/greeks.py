"""The definition of each Greek, as a weighted sum of the prices of bumped jobs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from math import inf, sqrt

import numpy as np

from lhdist.errors import InputError
from lhdist.estimators.greeks import Stencil
from lhdist.instruments.terms import is_future
from lhdist.job.simulation import GREEKS
from lhdist.job.spec import Job, dates_of
from lhdist.model.grid import SAME_TIME
from lhdist.model.shock import MOMENT, Clock, Shock
from lhdist.model.variance import Response

BY_BUCKET, MIN_VARIANCE = "vega_by_bucket", "min_variance_delta"

WITH_SPOT = "variance with the spot"
"""The name of the stencil that the minimum-variance delta adds to delta."""

BUCKETS = {"1W": 7 / 365, "1M": 1 / 12, "3M": 0.25, "6M": 0.5}
BUCKETS |= {f"{years}Y": float(years) for years in (1, 2, 3, 5, 10, 20, 30)}
"""The label and the tenor of each bucket of the forward variance curve."""

# The bump as a share of the value, the least bump, and the parameter's range.
_PARAMETERS = {
    "v0": (0.04, 1e-5, 0.0, inf),
    "theta": (0.04, 1e-5, 0.0, inf),
    "mean_reversion": (0.04, 0.02, 0.0, inf),
    "vol_of_vol": (0.04, 0.002, 0.0, inf),
    "rho": (0.0, 0.01, -1.0, 1.0),
    "hurst": (0.0, 0.01, 1e-6, 0.5 - 1e-6),
    "jump_vol_of_vol": (0.04, 0.002, 0.0, inf),
    "jump_size": (0.04, 0.0, 0.0, inf),
    "jump_leverage": (0.04, 0.002, 0.0, inf),
}

_ONLY_BY_NAME = ("vanna", BY_BUCKET)

Moves = dict[float, float]
"""A finite difference in one variable, as a weight for each move of that variable."""


@dataclass(frozen=True)
class BumpSizes:
    """The sizes of the bumps.

    Attributes
    ----------
    spot
        A share of the standard deviation of the log-spot on the book's first date. A bump of the
        rates moves the forward of the book's last date by as much.
    vol
        The shift of the vols.
    parameters
        A multiple of each parameter's usual bump, which is 4% for most of them.
    time
        A share of the time to the book's first date.
    """

    spot: float = 0.05
    vol: float = 0.004
    parameters: float = 1.0
    time: float = 0.04


USUAL_SIZES = BumpSizes()


@dataclass(frozen=True)
class Bumps:
    """The job and its variants, and for each Greek the weights of their prices.

    Vega by bucket has a stencil for each bucket, under the name that `bucket_name` gives.
    """

    jobs: list[Job]
    stencils: dict[str, Stencil]

    def stencil(self, shock: Callable[[float], Shock], moves: Moves) -> Stencil:
        """Add the job for each move, unless it is here already, and return their weights."""
        stencil = {}
        for move, weight in moves.items():
            if (job := self.jobs[0].moved(shock(move))) not in self.jobs:
                self.jobs.append(job)
            stencil[self.jobs.index(job)] = weight
        return stencil


def greek_names(job: Job) -> tuple[str, ...]:
    """Return the Greeks that a job asks for, or raise InputError if its model lacks one."""
    asked, model = job.simulation.greeks, job.model
    lacking = {
        f"d_{name}": f"the model has no {name}"
        for name in _PARAMETERS
        if getattr(model, name) is None
    }
    if model.hurst == 0.5:
        lacking["d_hurst"] = "hurst = 0.5 is classical Heston, which has no neighbours"
    if asked and not model.build().is_plain:
        lacking[MIN_VARIANCE] = "it isn't defined for a model with jumps or a variance floor"
    if model.leverage:
        lacking[MIN_VARIANCE] = "it isn't defined for a model with a leverage function"
    if isinstance(asked, bool):
        return tuple(name for name in GREEKS if asked and name not in (*_ONLY_BY_NAME, *lacking))
    for name in filter(lacking.get, asked):
        raise InputError(f"{job.name}, simulation.greeks: {lacking[name]}; leave {name} out")
    return asked


def bump(
    job: Job,
    names: Sequence[str] | None = None,
    sizes: BumpSizes = USUAL_SIZES,
    horizon: float | None = None,
) -> Bumps:
    """Return second-order differences for the named Greeks, or for those that the job asks for.

    They are central, except in time and at the end of a range. The buckets reach to the `horizon`,
    which is by default the `curve_horizon` of the job.
    """
    bumps = Bumps([job], {})
    for name in greek_names(job) if names is None else names:
        if name == BY_BUCKET:
            tenors = buckets(horizon or curve_horizon(job))
            for label in tenors:
                moved = partial(_bucket_shock, tenors, label)
                bumps.stencils[bucket_name(label)] = bumps.stencil(moved, _vol_slope(job, sizes))
        elif name == "vanna":
            bumps.stencils[name] = {
                index: vol_weight * weight
                for move, vol_weight in _vol_slope(job, sizes).items()
                for index, weight in bumps.stencil(
                    partial(_spot_shock, vol=move),
                    _slope(job.market.spot * _spot_bump(job, sizes)),
                ).items()
            }
        elif name == MIN_VARIANCE:
            in_spot, in_z = (
                bumps.stencil(*_difference(job, n, sizes)) for n in ("delta", WITH_SPOT)
            )
            bumps.stencils[name] = {**in_spot, **in_z}
        else:
            bumps.stencils[name] = bumps.stencil(*_difference(job, name, sizes))
    return bumps


def curve_horizon(job: Job, custom_times: Sequence[float] = ()) -> float:
    """Return the last time at which the forward variance matters to the job's book."""
    on_vix = [time + job.simulation.vix_window for time in job.vix_times(custom_times)]
    return max([SAME_TIME, *dates_of(job.instruments), *on_vix])


def buckets(horizon: float) -> dict[str, float]:
    """Return the `BUCKETS` up to the first whose tenor reaches the horizon."""
    count = 1 + sum(tenor < horizon - SAME_TIME for tenor in BUCKETS.values())
    return dict(list(BUCKETS.items())[:count])


def bucket_name(label: str) -> str:
    """Return the name of one bucket's stencil, such as "vega_by_bucket 3M"."""
    return f"{BY_BUCKET} {label}"


def _difference(job: Job, name: str, sizes: BumpSizes) -> tuple[Callable[[float], Shock], Moves]:
    """Return a Greek's shock as a function of the move of its variable, and the moves' weights."""
    if name in ("delta", "gamma"):
        h = job.market.spot * _spot_bump(job, sizes)
        curvature = {-h: 1 / h**2, 0.0: -2 / h**2, h: 1 / h**2}
        return _spot_shock, _slope(h) if name == "delta" else curvature
    if name in ("rate_rho", "dividend_rho"):
        h = _spot_bump(job, sizes) / _future_dates(job)[-1]
        is_rate = name == "rate_rho"
        return lambda move: Shock(rate=move) if is_rate else Shock(dividend=move), _slope(h)
    if name == "time_decay":  # A curve may have a kink on a trade's date, so this looks one way.
        h = sizes.time * _future_dates(job)[0]
        return lambda move: Shock(clock=Clock(MOMENT, move) if move else None), _slope(
            h, room_below=0.0
        )
    if name == WITH_SPOT:
        return lambda move: Shock(driver=move), _with_the_spot(job, sizes)
    if name == "vega":
        return lambda move: Shock(vol=move), _vol_slope(job, sizes)
    parameter = name.removeprefix("d_")
    value, (share, least, low, high) = getattr(job.model, parameter), _PARAMETERS[parameter]
    if parameter in ("v0", "theta"):
        low = job.model.highest_floor
    h = sizes.parameters * max(share * value, least)
    moves = _slope(h, value - low, high - value)
    return lambda move: Shock(parameters=((parameter, move),)), moves


def _with_the_spot(job: Job, sizes: BumpSizes) -> Moves:
    """Return the slope in Z, times the move of Z that goes, on average, with 1 of the spot.

    Z moves only up, since a fall could take a rough model's variance below 0.
    """
    model, first = job.model.build(), _future_dates(job)[0]
    response = model.vol_of_vol * float(Response(model.modes).integral(first))
    variance = max(float(model.forward_variance.integral(first)), 1e-10)
    h = min(_spot_bump(job, sizes), sizes.parameters * 0.04 * variance / (response or 1e-300))
    per_spot = float(model.spot_law.driven(np.ones(()))) / job.market.spot
    return {move: per_spot * weight for move, weight in _slope(h, room_below=0.0).items()}


def _spot_shock(move: float, vol: float = 0.0) -> Shock:
    return Shock(spot=move, vol=vol)


def _bucket_shock(tenors: Mapping[str, float], label: str, move: float) -> Shock:
    """Return one bucket's share of vega's shift, which is 1 at its tenor and 0 at the others."""
    shares = tuple((tenor, float(each == label)) for each, tenor in tenors.items())
    return Shock(vol=move, vol_shares=shares)


def _slope(h: float, room_below: float = inf, room_above: float = inf) -> Moves:
    if min(room_below, room_above) >= h:
        return {-h: -0.5 / h, h: 0.5 / h}
    h = h if room_above >= h else -h
    return {0.0: -1.5 / h, h: 2 / h, 2 * h: -0.5 / h}


def _vol_slope(job: Job, sizes: BumpSizes) -> Moves:
    try:
        job.model.with_vols_shifted(-sizes.vol)
    except InputError:
        return _slope(sizes.vol, room_below=0.0)
    return _slope(sizes.vol)


def _future_dates(job: Job) -> list[float]:
    """Return the book's dates and ex-dates after today, in order, or else one year."""
    dates = dates_of(job.instruments).union(each.payment_time for each in job.instruments)
    last = max(dates, default=0.0)
    dates.update(time for time, _ in job.market.cash_dividends if time < last)
    return sorted(filter(is_future, dates)) or [1.0]


def _spot_bump(job: Job, sizes: BumpSizes) -> float:
    """Return the bump as a share of the spot."""
    variance = job.model.build().swap_variance.integral(_future_dates(job)[0])
    return sizes.spot * sqrt(np.clip(variance, 1e-8, 1.0))
