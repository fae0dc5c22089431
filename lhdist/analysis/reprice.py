"""New instruments from stored paths, with the estimators of a run."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from lhdist.analysis.scan import require_quantities, require_times, scan
from lhdist.analysis.source import PathSource
from lhdist.engine.diagnostics import flag_warnings
from lhdist.engine.driver import Progress
from lhdist.engine.reader import StoredRun
from lhdist.engine.results import price_table
from lhdist.estimators.book import BookEstimator
from lhdist.instruments.custom import CustomPayoff
from lhdist.instruments.terms import Instrument
from lhdist.job.spec import dates_of
from lhdist.runtime.connect import ClusterSpec


def reprice(
    run: StoredRun,
    instruments: Sequence[Instrument],
    custom: Sequence[CustomPayoff],
    where: ClusterSpec,
    progress: Progress | None = None,
    variance_reduction: bool | None = None,
) -> xr.Dataset:
    """The estimator is the stored job's, unless `variance_reduction` says otherwise."""
    source = PathSource.stored(run, where, progress)
    prices = price_on(source, instruments, custom, variance_reduction)
    job = replace(run.job, instruments=tuple(instruments))
    return replace(source, job=job).attach_metadata(prices, "prices", flag_warnings(prices))


def price_on(
    source: PathSource,
    instruments: Sequence[Instrument],
    custom: Sequence[CustomPayoff] = (),
    variance_reduction: bool | None = None,
) -> xr.Dataset:
    dates = dates_of([*instruments, *(payoff.terms for payoff in custom)])
    setting = source.context.at(np.unique(require_times(source, sorted({0.0, *dates}))))
    if variance_reduction is not None:
        setting = replace(setting, variance_reduction=variance_reduction)
    book = BookEstimator(instruments, [setting], custom)
    if not book.needs <= set(source.layout.quantities):
        plain = BookEstimator(instruments, [replace(setting, variance_reduction=False)], custom)
        will_do = plain.needs <= set(source.layout.quantities)
        require_quantities(source, book.needs, ", or price with --no-variance-reduction" * will_do)
    (sums,) = scan(source, setting.times, [book])
    return price_table(book, book.estimate(sums))
