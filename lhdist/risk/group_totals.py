"""The standard errors of a run's totals by group.

A run's sums give no covariances between rows. So two of its blocks are priced again, to find how
far the errors of each group's rows offset each other. That works for any column, on any store.
"""

from functools import partial

import numpy as np
import xarray as xr

from lhdist.arrays import Floats
from lhdist.engine.planning import make_plan
from lhdist.engine.training import trained
from lhdist.engine.variants import plan_greeks
from lhdist.estimators.book import BookEstimator
from lhdist.job.spec import Job
from lhdist.risk.groups import Grouping
from lhdist.schemes.simulator import BLOCK

_BLOCKS = 2


def with_group_totals(result: xr.Dataset, job: Job, grouping: Grouping) -> xr.Dataset:
    """Add each group's value and Greeks to a run's result, with their standard errors."""
    seed = result.attrs["job"]["simulation"]["seed"]
    settings = {"simulation.seed": seed, "simulation.self_check": False, "store.keep_paths": False}
    return grouping.with_totals(result, _offsets(job.replace(settings), grouping))


def _offsets(job: Job, grouping: Grouping) -> dict[str, Floats]:
    """Return, for each measure and group, its total's error over the sum of its rows' errors."""
    plan = trained(make_plan(job))
    greeks = plan_greeks(job, plan.book, [])[0] if job.simulation.greeks else None
    estimator = partial(BookEstimator, contexts=plan.book.contexts, greeks=greeks)
    books = [estimator([job.instruments[i] for i in rows]) for rows in grouping.rows.values()]
    sums = [np.zeros(book.width) for book in books]
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        for block in range(_BLOCKS):
            views = plan.simulate(block, BLOCK)[1]
            sums = [total + book.sums(views) for total, book in zip(sums, books, strict=True)]
    offsets: dict[str, list[float]] = {}
    for book, total in zip(books, sums, strict=True):
        held = np.abs([each.quantity for each in book.instruments])
        for name, found in book.estimate(total).items():
            bound = float(held @ found.stderr[: held.size])
            offset = min(found.total_stderr / bound, 1.0) if bound else 1.0
            offsets.setdefault(name.replace("_by_bucket ", "_"), []).append(offset)
    return {name: np.array(each) for name, each in offsets.items()}
