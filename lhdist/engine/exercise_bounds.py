"""Measured bounds on what the rule and the dates of early exercise do to a price.

The true price is at most the European one plus the premium with hindsight. An American option may
be worth one period's carry more, since no more is lost by waiting for the next date. Its price may
also be too high, by the correction for its dates, which is less than that carry.
"""

from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from lhdist.arrays import Floats
from lhdist.engine.plan import Plan
from lhdist.engine.training import TRAINING_BLOCKS
from lhdist.instruments.early_exercise import european_of
from lhdist.variance_reduction.early_exercise import EarlyExercisePricer
from lhdist.variance_reduction.exercise_premium import premium_with_hindsight

_STDERRS = 3.0  # Beyond the mean of the premium with hindsight, whose law is skewed.


@threadpool_limits.wrap(limits=1)
def exercise_bounds(plan: Plan, prices: Floats) -> tuple[Floats, Floats]:
    """Return how far early exercise may take each price below the true one, and how far above.

    Both are 0 for a row without early exercise. The first is NaN if there is no European price.
    """
    context, (below, above) = plan.book.context, np.zeros((2, prices.size))
    options = {
        group.rows.item(): group.pricer
        for group in plan.book.groups
        if isinstance(group.pricer, EarlyExercisePricer)
    }
    premiums: dict[int, list[Floats]] = {row: [] for row in options}
    for index in range(TRAINING_BLOCKS if options else 0):
        (paths,) = replace(plan, variants=plan.variants[:1]).simulate(index)[1]
        for row, option in options.items():
            schedule = option.schedule(context)
            gains = premium_with_hindsight(paths, schedule, option.strikes.item())
            premiums[row].append(schedule.discounts[-1] * gains)
    for row, option in options.items():
        gains, carry = np.concatenate(premiums[row]), option.carry_between_dates()
        european = context.european_prices.get(european_of(option.terms), np.nan)
        held = european + gains.mean() + _STDERRS * gains.std() / np.sqrt(gains.size)
        at_once = today.intrinsic if (today := option.today(context.market)) else 0.0
        below[row] = np.max([held + carry, at_once, prices[row]]) - prices[row]
        above[row] = np.clip(prices[row] - np.fmax(european, at_once), 0.0, carry)
    return below, above
