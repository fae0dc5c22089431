"""Reading the records of releases up to 0.3.0, which don't say what version their sums have.

Since 0.3.0, the sums of Greeks, continuous barriers, early exercise and forward starts that strike
today have been corrected. A run that continues a store with any of those computes its chunks again,
from the same draws. Release 0.3.0 ended the sums of Greeks with the first sum negated.

The sums of releases up to 0.2.0 differ in three further ways. Their Greeks came from other
estimators, so only the prices are read. They have no sums of remainders, for which zeros stand in:
that says that no path sampled one, and so errs on the side of a warning. And they took two controls
to be the same if the two agreed on four random paths. That is nearly always the case just when
their keys are equal. But when ρ is zero, or within rounding of it, other controls may agree too,
and the record then holds fewer series for the book's total.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import chain

import numpy as np

from lhdist.arrays import Floats, Ints
from lhdist.engine.plan import Plan, simulate_chunk
from lhdist.errors import RunError
from lhdist.estimators.book import BookEstimator
from lhdist.estimators.control_variates import MAX_EXACT_SERIES
from lhdist.estimators.estimator import Estimator
from lhdist.instruments.forward_start import ForwardStart
from lhdist.instruments.paths import QUANTITIES, Paths
from lhdist.instruments.terms import Instrument
from lhdist.schemes.base import GUARDS
from lhdist.store.records import Record
from lhdist.version import SUMS_VERSION

RELEASES_WITHOUT_VERSION = ("0.1.0", "0.2.0", "0.3.0")

_MISMATCH = (
    "a stored chunk's sums don't fit the job's instruments. "
    "Run the job into a new store, or pass --overwrite."
)


def corrected_results(book: Sequence[Instrument], has_greeks: bool) -> list[str]:
    """Return the kinds of result in a run that those releases could get wrong."""
    kinds = {
        "Greeks": has_greeks,
        "continuous barriers": any(each.is_continuous for each in book),
        "early exercise": any(each.exercise for each in book),
    }
    return [kind for kind, is_present in kinds.items() if is_present]


def is_outdated(plan: Plan, record: Record) -> bool:
    """Return whether a run must compute a stored chunk again."""
    book = plan.book
    return record.version != SUMS_VERSION and bool(
        corrected_results(book.instruments, bool(book.greeks)) or _has_new_price_sums(book)
    )


def translated(plan: Plan, chunk: int, record: Record) -> Record:
    """Return a record of any release in today's layout. Greeks that can't be read have NaN sums."""
    if record.version == SUMS_VERSION:
        return record
    sums = _translated_sums(plan.book, record.sums)
    if sums is None or record.version > SUMS_VERSION:
        return simulate_chunk(plan, chunk)[1]
    events = np.pad(record.events, [(0, 0), (0, len(GUARDS) - record.events.shape[1])])
    coarse_sums = record.coarse_sums
    if plan.coarse is None or coarse_sums.size != plan.coarse.book.width:
        coarse_sums = np.empty(0)
    return replace(record, sums=sums, events=events, coarse_sums=coarse_sums)


def _translated_sums(book: BookEstimator, sums: Floats) -> Floats | None:
    """Return the sums, as [node, sum], or None if they have to be computed again."""
    prices, width = book.prices, sums.shape[1]
    if book.greeks and (sums[:, -1] == -sums[:, 0]).all():
        return sums[:, :-1] if width == book.width + 1 else None
    if not book.greeks and width == book.width:
        return sums
    if _has_new_price_sums(book):
        return None
    if book.greeks:
        sums = sums[:, : prices.regression_width]
    elif width != prices.regression_width:
        positions, old_width = _old_positions(book)
        if width != old_width:
            raise RunError(_MISMATCH)
        sums = sums[:, positions]
    sums = np.pad(sums, [(0, 0), (0, prices.check_width)])
    return np.pad(sums, [(0, 0), (0, book.width - sums.shape[1])], constant_values=np.nan)


def _has_new_price_sums(book: BookEstimator) -> bool:
    """Return whether the sums of a book's prices are laid out otherwise than in release 0.3.0."""
    return any(
        each.exercise or (each.type in ForwardStart.types and each.start == 0)
        for each in book.instruments
    )


@lru_cache(maxsize=1)
def _old_positions(book: BookEstimator) -> tuple[Ints, int]:
    """Return the position of each regression sum in an old record, and that record's width."""
    rng, shape = np.random.default_rng(0), (book.context.times.size, 4)
    values = {name: rng.random(shape).cumsum(axis=0) / shape[0] for name in QUANTITIES}
    new = book.prices
    old = Estimator(book.groups, [Paths(book.context, values)], lambda each: each.values.tobytes())
    old_shape, count = old.shapes[-1], new.shapes[-1][1]
    if (old_shape[1] <= MAX_EXACT_SERIES) != (count <= MAX_EXACT_SERIES):
        raise RunError(_MISMATCH)
    old_series = np.arange(count)
    old_series[list(chain(*new.control_series))] = list(chain(*old.control_series))
    split = old.regression_width - math.prod(old_shape)
    for_total = np.arange(split, old.regression_width).reshape(old_shape)[:, old_series]
    if count <= MAX_EXACT_SERIES:
        for_total = for_total[:, :, old_series]
    return np.append(np.arange(split), for_total), old.regression_width
