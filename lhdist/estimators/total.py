"""The standard error of a book's total, whose instruments share their paths.

The total on one path is a combination of a few series: the book's flows, and each distinct
control. The weights are known only at the end, so the series' covariance has to be kept.
"""

import numpy as np

from lhdist.arrays import Floats
from lhdist.estimators.regression import folds

MOST_EXACT = 384
"""Beyond this many series, batch sums stand in for the covariance, to keep memory linear."""

BATCHES = 256  # in each fold


def series_sums(series: Floats) -> Floats:
    """One block's part, for each fold. `series` is [series, path], with a row of ones first."""
    if len(series) <= MOST_EXACT:
        return np.array([fold @ fold.T for fold in folds(series)])
    padded = (np.pad(fold, [(0, 0), (0, -fold.shape[1] % BATCHES)]) for fold in folds(series))
    return np.array([fold.reshape(len(series), -1, BATCHES).sum(axis=1) for fold in padded])


def combined_stderr(sums: Floats, weights: Floats) -> float:
    """The standard error of the mean of `weights[fold] @ series`, from the totalled sums."""
    combined = np.einsum("fs,fsb->fb", weights, sums)
    if sums.shape[1] <= MOST_EXACT:
        count = sums[:, 0, 0].sum()
        scatter = (combined * weights).sum() - combined[:, 0].sum() ** 2 / count
        return float(np.sqrt(max(scatter, 0.0) / (count * (count - 1))))
    used = sums[:, 0] > 0
    counts, totals = sums[:, 0][used], combined[used]
    scatter = (np.square(totals - counts * totals.sum() / counts.sum()) / counts).sum()
    return float(np.sqrt(scatter / (counts.sum() * (counts.size - 1))))
