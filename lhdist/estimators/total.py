"""The standard error of a book's total, whose instruments share their paths.

The total on one path is a combination of a few series: the book's flows, and each distinct
control. The weights are known only at the end, so the series' covariance has to be kept.
"""

import numpy as np

from lhdist.arrays import Floats

MOST_EXACT = 384
"""Beyond this many series, batch sums stand in for the covariance, to keep memory linear."""

BATCHES = 512


def series_sums(series: Floats) -> Floats:
    """One block's part. `series` is [series, path], with a row of ones first."""
    if len(series) <= MOST_EXACT:
        return series @ series.T
    padded = np.pad(series, [(0, 0), (0, -series.shape[1] % BATCHES)])
    return padded.reshape(len(series), -1, BATCHES).sum(axis=1)


def combined_stderr(sums: Floats, weights: Floats) -> float:
    """The standard error of the mean of `weights @ series[1:]`, from the totalled sums."""
    if len(sums) <= MOST_EXACT:
        count, total = sums[0, 0], sums[0, 1:] @ weights
        scatter = weights @ sums[1:, 1:] @ weights - total**2 / count
        return float(np.sqrt(max(scatter, 0.0) / (count * (count - 1))))
    used = sums[0] > 0
    counts, totals = sums[0, used], weights @ sums[1:, used]
    scatter = (np.square(totals - counts * totals.sum() / counts.sum()) / counts).sum()
    return float(np.sqrt(scatter / (counts.sum() * (counts.size - 1))))
