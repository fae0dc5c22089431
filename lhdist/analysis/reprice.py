"""Prices of new instruments on stored paths, with the same estimators as a run."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from lhdist.analysis.scan import Analysis
from lhdist.analysis.source import NotKept, PathSource
from lhdist.arrays import Floats
from lhdist.engine.diagnostics import flag_warnings
from lhdist.engine.driver import Progress
from lhdist.engine.reader import StoredRun
from lhdist.engine.results import price_table
from lhdist.engine.training import check_exercise_dates, european_prices, train_rules
from lhdist.estimators.book import BookEstimator
from lhdist.instruments.custom import CustomPayoff
from lhdist.instruments.exercise_rule import exercise_times
from lhdist.instruments.terms import AMERICAN, Instrument, is_future
from lhdist.job.spec import dates_in_market
from lhdist.model.grid import SAME_TIME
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
    check_exercise_dates(run.job, instruments)
    source = _with_context(source, european_prices=european_prices(run.job, instruments))
    book = book_estimator(source, instruments, custom, variance_reduction)
    source = _with_context(source, exercise_rules=train_rules(run.plan, book))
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
    dates = _dates_to_read(source, [*instruments, *(payoff.terms for payoff in custom)])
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


def _with_context(source: PathSource, **changes: Any) -> PathSource:
    return replace(source, context=replace(source.context, **changes))


def _dates_to_read(source: PathSource, instruments: Sequence[Instrument]) -> set[float]:
    """Return the instruments' dates. An American option takes the nearest stored times."""
    others = [each for each in instruments if each.exercise != AMERICAN]
    dates = dates_in_market(others, source.context.market)
    americans = {e.expiry: e for e in instruments if e.exercise == AMERICAN and is_future(e.expiry)}
    for expiry, option in americans.items():
        times = exercise_times(option, source.grid.observed, source.context.market)
        longest = 2 * option.dates[0]
        if np.diff(times).max() > longest + SAME_TIME:
            raise NotKept(
                f"{source.name} has too few times for an American option that expires at "
                f"{expiry:.6g}, which needs one at least every {longest:.3g} years. Run a job that "
                "has the option in its book, or give the option a schedule of the stored times."
            )
        dates.update(times.tolist())
    return dates
