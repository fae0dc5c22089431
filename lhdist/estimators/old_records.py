"""ParseContext the sums in records of releases up to 0.2.0, which differ from today's in two ways.

They have no sums of remainders. Zeros stand in for those, which says that no path sampled one and
so errs on the side of a warning.

They also took two controls to be the same if the two agreed on four random paths. That is nearly
always the case just when their keys are equal. But when ρ is zero, or within rounding of it, other
controls may agree too, and the record then holds fewer series for the book's total.
"""

import math
from functools import lru_cache
from itertools import chain

import numpy as np

from lhdist.arrays import Floats, Ints
from lhdist.errors import RunError
from lhdist.estimators.book import BookEstimator, Estimator
from lhdist.estimators.control_variates import MAX_EXACT_SERIES
from lhdist.instruments.paths import QUANTITIES, Paths

_MISMATCH = (
    "a stored chunk's sums don't fit the job's instruments. "
    "Run the job into a new store, or pass --overwrite."
)


def upgraded(book: BookEstimator, sums: Floats) -> Floats:
    """Return the sums of a record of any release, [node, sum], in today's layout."""
    if sums.shape[1] not in (book.width, sum(each.regression_width for each in book.estimators)):
        positions, old_width = _old_positions(book)
        if sums.shape[1] != old_width:
            raise RunError(_MISMATCH)
        sums = sums[:, positions]
    return np.pad(sums, [(0, 0), (0, book.width - sums.shape[1])])


@lru_cache(maxsize=1)
def _old_positions(book: BookEstimator) -> tuple[Ints, int]:
    """Return the position of each regression sum in an old record, and that record's width."""
    rng, shape = np.random.default_rng(0), (book.context.times.size, 4)
    four_paths = [
        Paths(context, {name: rng.random(shape).cumsum(axis=0) / shape[0] for name in QUANTITIES})
        for context in book.contexts
    ]
    positions, start = [], 0
    for new in book.estimators:
        old = Estimator(book.groups, new.stencil, four_paths, lambda each: each.values.tobytes())
        old_shape, count = old.shapes[-1], new.shapes[-1][1]
        if (old_shape[1] <= MAX_EXACT_SERIES) != (count <= MAX_EXACT_SERIES):
            raise RunError(_MISMATCH)
        old_series = np.arange(count)
        old_series[list(chain(*new.control_series))] = list(chain(*old.control_series))
        end = start + old.regression_width
        split = end - math.prod(old_shape)
        for_total = np.arange(split, end).reshape(old_shape)[:, old_series]
        if count <= MAX_EXACT_SERIES:
            for_total = for_total[:, :, old_series]
        positions += [np.arange(start, split), for_total.ravel()]
        start = end
    return np.concatenate(positions), start
