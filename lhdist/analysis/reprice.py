"""New instruments from stored paths, with the estimators of a run."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from lhdist.analysis.scan import require_quantities, require_times, scan
from lhdist.analysis.tasks import Repricing
from lhdist.engine.cluster import Where
from lhdist.engine.diagnostics import flag_warnings
from lhdist.engine.execute import Progress
from lhdist.engine.prices import price_table
from lhdist.engine.stored import StoredRun
from lhdist.estimators.book import Book
from lhdist.estimators.tree import SumTree
from lhdist.instruments.custom import CustomPayoff
from lhdist.instruments.terms import Instrument
from lhdist.job.spec import dates_of


def reprice(
    run: StoredRun,
    instruments: Sequence[Instrument],
    custom: Sequence[CustomPayoff],
    where: Where,
    progress: Progress | None = None,
    variance_reduction: bool | None = None,
) -> xr.Dataset:
    """The estimator is the stored job's, unless `variance_reduction` says otherwise."""
    job = replace(run.job, instruments=tuple(instruments))
    if variance_reduction is None:
        variance_reduction = job.simulation.variance_reduction
    dates = dates_of([*instruments, *(payoff.terms for payoff in custom)])
    times = np.unique(require_times(run, sorted({0.0, *dates})))
    setting = replace(run.plan.book.setting.at(times), variance_reduction=variance_reduction)
    book = Book(instruments, [setting], custom)
    plain = Book(instruments, [replace(setting, variance_reduction=False)], custom).needs
    can_do_without = plain <= set(run.chunks.layout.quantities)
    require_quantities(run, book.needs, ", or price with --no-variance-reduction" * can_do_without)

    tree = SumTree()
    for nodes in scan(run, Repricing(run.chunks, times, book), where, progress):
        tree.extend(nodes)
    prices = price_table(book, book.estimate(tree.total()))
    diagnostics = run.attrs["diagnostics"]
    diagnostics = diagnostics | {"warnings": [*run.attrs["path_warnings"], *flag_warnings(prices)]}
    return prices.assign_attrs(
        kind="prices", job=job.resolved(), diagnostics=diagnostics, store=str(run.store.location)
    )
