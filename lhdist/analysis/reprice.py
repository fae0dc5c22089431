"""Prices of new instruments on stored paths, with the same estimators as a run."""

from collections.abc import Mapping, Sequence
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
from lhdist.engine.payments import payments_today
from lhdist.engine.plan import Plan
from lhdist.engine.reader import StoredRun
from lhdist.engine.results import price_table, with_expiry_dates
from lhdist.engine.training import check_exercise_dates, european_prices, train_rules
from lhdist.errors import InputError
from lhdist.estimators.book import BookEstimator
from lhdist.estimators.greeks import ON_SAME_PATHS, Greek
from lhdist.instruments.custom import CustomPayoff
from lhdist.instruments.early_exercise import exercise_times
from lhdist.instruments.terms import AMERICAN, Instrument, is_future
from lhdist.job.simulation import parse_greeks
from lhdist.job.spec import Job, dates_in_market
from lhdist.model.grid import SAME_TIME
from lhdist.runtime.connect import ClusterSpec
from lhdist.variance_reduction.refusals import check_book


def reprice(
    run: StoredRun,
    instruments: Sequence[Instrument],
    custom: Sequence[CustomPayoff],
    where: ClusterSpec,
    progress: Progress | None = None,
    variance_reduction: bool | None = None,
    greeks: Any = False,
) -> tuple[xr.Dataset, Job]:
    """Return the prices, and the stored job with these instruments as its book.

    The estimator is the stored job's, unless `variance_reduction` is set.
    """
    job, chosen = replace(run.job, instruments=tuple(instruments)), _stored_greeks(greeks)
    check_exercise_dates(job, instruments)
    source = with_book(PathSource.stored(run, where, progress), run.plan, job, chosen)
    book = book_estimator(source, instruments, custom, variance_reduction, chosen)
    prices = Analysis(source, book.context.times, [book], partial(prices_from_sums, book)).run()
    warnings = flag_warnings(with_expiry_dates(prices, job), job)
    return source.attach_metadata(prices, "prices", warnings), job


def with_book(
    source: PathSource, plan: Plan, job: Job, greeks: Mapping[str, Greek] | None = None
) -> PathSource:
    """Return the source for a job's book and market, with what early exercise needs for them."""
    prices = european_prices(job, job.instruments)
    market, paid = job.market.build(), payments_today(job)
    source = _with_context(source, market=market, european_prices=prices, paid_today=paid)
    if prices:
        early = [each for each in job.instruments if each.exercise]
        rules = train_rules(plan, book_estimator(source, early, greeks=greeks))
        source = _with_context(source, exercise_rules=rules)
    return replace(source, job=job)


def book_estimator(
    source: PathSource,
    instruments: Sequence[Instrument],
    custom: Sequence[CustomPayoff] = (),
    variance_reduction: bool | None = None,
    greeks: Mapping[str, Greek] | None = None,
) -> BookEstimator:
    """Return an estimator that reads the paths at time 0 and at the book's own dates only."""
    check_book(instruments, source.context)  # A new store with more times wouldn't help these.
    dates = _dates_to_read(source, [*instruments, *(payoff.terms for payoff in custom)])
    context = source.context.at(np.unique(source.positions(sorted({0.0, *dates}))))
    if variance_reduction is not None:
        context = replace(context, variance_reduction=variance_reduction)
    book = BookEstimator(instruments, [context], custom, greeks)
    kept = set(source.layout.quantities)
    if not book.needs <= kept:
        plain = BookEstimator(instruments, [replace(context, variance_reduction=False)], custom)
        other_remedy = ", or price with --no-variance-reduction" if plain.needs <= kept else ""
        source.require_quantities(book.needs, other_remedy)
    return book


def prices_from_sums(book: BookEstimator, sums: Floats) -> xr.Dataset:
    """Return the table of prices, from the book's sums over all the paths."""
    return price_table(book, book.estimate(sums))


def _stored_greeks(asked: Any) -> dict[str, Greek]:
    """Return the Greeks that a flag or a list of names asks for, if stored paths can give them."""
    try:
        names = parse_greeks(asked)
    except InputError as error:
        raise InputError(f"greeks: {error}") from None
    if isinstance(names, bool):
        return dict(ON_SAME_PATHS) if names else {}
    if others := [name for name in names if name not in ON_SAME_PATHS]:
        raise InputError(
            f"greeks: {others[0]} needs paths of its own, and a store gives only "
            f"{', '.join(ON_SAME_PATHS)}. Use `lhdist run --greeks` for it."
        )
    return {name: ON_SAME_PATHS[name] for name in names}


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
