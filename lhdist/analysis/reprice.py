"""Prices of new instruments on stored paths, with the same estimators as a run."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from lhdist.analysis.scan import Analysis
from lhdist.analysis.source import PathSource
from lhdist.arrays import Floats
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
    """Return the prices. The estimator is the stored job's, unless `variance_reduction` is set."""
    source = PathSource.stored(run, where, progress)
    book = book_estimator(source, instruments, custom, variance_reduction)
    prices = Analysis(source, book.context.times, [book], partial(prices_from_sums, book)).run()
    job = replace(run.job, instruments=tuple(instruments))
    return replace(source, job=job).attach_metadata(prices, "prices", flag_warnings(prices))


def book_estimator(
    source: PathSource,
    instruments: Sequence[Instrument],
    custom: Sequence[CustomPayoff] = (),
    variance_reduction: bool | None = None,
) -> BookEstimator:
    """Return an estimator that reads the paths at time 0 and at the book's own dates only."""
    dates = dates_of([*instruments, *(payoff.terms for payoff in custom)])
    context = source.context.at(np.unique(source.positions(sorted({0.0, *dates}))))
    if variance_reduction is not None:
        context = replace(context, variance_reduction=variance_reduction)
    book, kept = BookEstimator(instruments, [context], custom), set(source.layout.quantities)
    if not book.needs <= kept:
        plain = BookEstimator(instruments, [replace(context, variance_reduction=False)], custom)
        other_remedy = ", or price with --no-variance-reduction" if plain.needs <= kept else ""
        source.require_quantities(book.needs, other_remedy)
    return book


def prices_from_sums(book: BookEstimator, sums: Floats) -> xr.Dataset:
    """Return the table of prices, from the book's sums over all the paths."""
    return price_table(book, book.estimate(sums))
