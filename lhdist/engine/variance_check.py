"""The check that the grid gives the variance V its right law, where a user keeps or reads it.

V moves faster than anything that is priced, so a grid that suits every price may still give it too
narrow a law. That shows in the mean of √V, which is the future of a VIX with no window.
"""

from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from lhdist.analytic.prices import exact_prices
from lhdist.engine.plan import Plan
from lhdist.errors import InputError
from lhdist.instruments.custom import Custom
from lhdist.instruments.paths import Paths
from lhdist.instruments.terms import Instrument, is_future
from lhdist.job.spec import Job

VARIANCE_LIMIT = 0.5
"""The least bias of the mean of √V that is worth a warning, in vol points."""

_NO_WINDOW = 1e-8
_SLOWEST_RESOLVED = 10  # A factor is missed if its speed times the last step is more than this.


@threadpool_limits.wrap(limits=1)
def variance_bias(job: Job, plan: Plan) -> tuple[float, float] | None:
    """Return the largest bias of the mean of √V that matters, in vol points, and its time.

    It is measured on one block, at the first and the last time at which V is kept or read.
    """
    grid, context = plan.grid, plan.book.context
    if not job.simulation.self_check or not (job.stores_variance or plan.custom_times):
        return None
    last_steps = grid.lengths[grid.marks[[1, -1]] - 1]
    is_resolved = last_steps.max() * context.model.modes.rates[-1] < _SLOWEST_RESOLVED
    if job.simulation.has_default_steps and is_resolved:
        return None  # The manual gives the bias on these grids, which is under the limit.
    with np.errstate(all="ignore"):
        paths = replace(plan, variants=plan.variants[:1]).simulate(0)[1][0]
    read = grid.observed[1:].tolist() if job.stores_variance else _times_read(plan, paths)
    if not read or "variance" not in paths.values:
        return None
    times = sorted({min(read), max(read)})
    futures = [Instrument("", "vix_future", time) for time in times]
    exact = exact_prices(context.model.pure, context.market, futures, _NO_WINDOW).prices
    floor = context.model.floor(times)[:, None] if context.model.floor else 0.0
    vols = 100 * np.sqrt(context.model.vix_multiple * paths.variance(times) + floor)
    biases, noise = vols.mean(axis=1) - exact, vols.std(axis=1) / np.sqrt(len(paths))
    sizes = np.where(abs(biases) > np.maximum(VARIANCE_LIMIT, 4 * noise), abs(biases), 0.0)
    return (float(biases[sizes.argmax()]), times[sizes.argmax()]) if sizes.any() else None


def _times_read(plan: Plan, paths: Paths) -> list[float]:
    """Return the times of the custom payoffs whose cash flows depend on V."""
    doubled = replace(paths, values={**paths.values, "variance": 2 * paths.values["variance"]})
    times: list[float] = []
    for payoff in (group.pricer.payoff for group in plan.book.groups):
        try:
            if isinstance(payoff, Custom):
                (before,), (after,) = payoff.cash_flows(paths), payoff.cash_flows(doubled)
                times += payoff.terms.fixings if (before.amount != after.amount).any() else ()
        except InputError:  # A store doesn't keep the function.
            continue
    return list(filter(is_future, times))
