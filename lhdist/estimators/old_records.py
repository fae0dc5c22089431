"""Reading the sums in records of releases up to 0.2.0, which differ from today's in three ways.

They have no sums of remainders. Zeros stand in for those, which says that no path sampled one and
so errs on the side of a warning.

They also took two controls to be the same if the two agreed on four random paths. That is nearly
always the case just when their keys are equal. But when ρ is zero, or within rounding of it, other
controls may agree too, and the record then holds fewer series for the book's total.

Their Greeks came from other estimators. Only the prices are read from such a record, and a run that
continues its store computes the chunk again.
"""

import math
from functools import lru_cache
from itertools import chain

import numpy as np

from lhdist.arrays import Floats, Ints
from lhdist.errors import RunError
from lhdist.estimators.book import BookEstimator
from lhdist.estimators.control_variates import MAX_EXACT_SERIES
from lhdist.estimators.estimator import Estimator
from lhdist.instruments.paths import QUANTITIES, Paths

_MISMATCH = (
    "a stored chunk's sums don't fit the job's instruments. "
    "Run the job into a new store, or pass --overwrite."
)


def upgraded(book: BookEstimator, sums: Floats) -> Floats:
    """Return the sums of a record of any release, [node, sum], in today's layout."""
    if book.lacks_greeks(sums):
        sums = sums[:, : book.prices.regression_width]
    elif sums.shape[1] not in (book.width, book.prices.regression_width):
        positions, old_width = _old_positions(book)
        if sums.shape[1] != old_width:
            raise RunError(_MISMATCH)
        sums = sums[:, positions]
    return np.pad(sums, [(0, 0), (0, book.width - sums.shape[1])])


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
