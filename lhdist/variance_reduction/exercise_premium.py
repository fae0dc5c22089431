"""The premium of early exercise: what an option pays over the European option that it gives up.

Only the premium need be simulated, which removes most of the noise. It also has an upper bound that
rests on no rule. All amounts are compounded to the expiry.
"""

import numpy as np

from lhdist.arrays import Floats, Ints
from lhdist.instruments.base import PUT
from lhdist.instruments.paths import Paths, drivers, drivers_on_dates, on_dates
from lhdist.variance_reduction.conditional import Lognormal, log_spot_law, normal_cdf
from lhdist.variance_reduction.controls import Control
from lhdist.variance_reduction.exercise_rule import ExerciseSchedule
from lhdist.variance_reduction.sample import Reliability, Sample

_NEGLIGIBLE_CARRY = 30
"""Below this multiple of the European price, the carry of a few missing paths doesn't matter."""


def premium_sample(
    paths: Paths, schedule: ExerciseSchedule, strike: float, dates: Ints, cash: Floats, exact: float
) -> Sample:
    """Return a sample with the mean of the `cash` that is paid on the `dates`, and less noise.

    `exact` is the European price. If it is NaN, that option is simulated too.
    """
    discount, expiry = float(schedule.discounts[-1]), float(schedule.times[-1])
    given_up, increments = _european_given_up(paths, schedule, strike, dates)
    premium = np.where(dates < schedule.times.size - 1, cash - given_up, 0.0)
    european: Floats | float = exact / discount
    if np.isnan(exact):
        law = Lognormal.of(*log_spot_law(paths, expiry))
        european = law.option(np.array([strike]), np.array([schedule.side]))[0]
    flows = np.where(schedule.times[dates] == 0, cash, premium + european)
    matters = strike * schedule.total_carry > _NEGLIGIBLE_CARRY * exact
    key = schedule.key, strike, paths.context.market.spot
    jumps, drop = paths.context.model.jumps, 0.0
    if jumps and jumps.spot_variance:
        drop = -paths.context.market.spot * np.expm1(-jumps.leverage * jumps.size)
    controls = [
        Control((name, key), values, drop * name.startswith("forward"))
        for name, values in increments.items()
    ]
    return Sample(
        lambda _: flows[None],
        discount,
        controls,
        reliability=Reliability(remainder=(lambda _: premium[None]) if matters else None),
        least_price=float(np.nanmax([exact, 0.0])),
    )


def premium_with_hindsight(paths: Paths, schedule: ExerciseSchedule, strike: float) -> Floats:
    """Return each path's largest premium on any date after today. No rule earns more on average.

    This is the dual bound of Rogers (2002), with the European option as the martingale. A hedge in
    Z, whose mean is 0 on any date, takes away most of the benefit of knowing the later Z.
    """
    context, side, expiry = paths.context, schedule.side, schedule.times[-1]
    variances = context.model.swap_variance.integral(schedule.times)
    simulated_side = PUT if context.has_heavy_tail(expiry) else -side
    best = np.zeros(len(paths))
    for date in np.flatnonzero(schedule.can_pay & (schedule.times[:-1] > 0)).tolist():
        dates = np.full(len(paths), date)
        spot = paths.spot(schedule.times[date])
        given_up, increments = _european_given_up(paths, schedule, strike, dates)
        forward = spot * schedule.forwards[-1] / schedule.forwards[date]
        deviation = np.sqrt(variances[-1] - variances[date] + 1e-12)
        d1 = np.log(forward / strike + 1e-300) / deviation + deviation / 2
        delta = simulated_side * normal_cdf(d1, float(simulated_side))
        hedge = delta * forward * context.spot_law.driven(increments["driver after"])
        cash = side * (spot - strike) * schedule.discounts[date] / schedule.discounts[-1]
        gain = np.where(schedule.may_exercise(date, spot / strike), cash - given_up + hedge, 0.0)
        best = np.maximum(best, gain)
    return best


def _european_given_up(
    paths: Paths, schedule: ExerciseSchedule, strike: float, dates: Ints
) -> tuple[Floats, dict[str, Floats]]:
    """Return the European option's value given the spot at exercise and the later X and Z.

    By parity, it is a forward contract and an option on the other side, which is then out of the
    money and so has little noise. But that side isn't a call if the spot is heavy-tailed. The
    second result holds the increments of martingales before and after the exercise, by name.
    """
    context, expiry, times = paths.context, float(schedule.times[-1]), schedule.times[dates]
    (spot,), before = on_dates(paths, times, "spot"), drivers_on_dates(paths, times)
    later = drivers(paths, expiry).since(before)
    forward, spot_law = spot * schedule.forwards[-1] / schedule.forwards[dates], context.spot_law
    log_mean = spot_law.log_mean(np.log(forward + 1e-300), later)
    law = Lognormal.of(log_mean, spot_law.log_variance(later).clip(0.0))

    is_heavy = context.has_heavy_tail(expiry)
    side = PUT if is_heavy else -schedule.side
    value = law.option(np.array([strike]), np.array([side]))[0]
    value += (schedule.side - side) / 2 * (forward - strike)
    increments = {"driver before": before.z, "driver after": later.z}
    if not is_heavy:
        increments["forward before"] = forward - schedule.forwards[-1]
        increments["forward after"] = law.forward - forward
    return value, increments
