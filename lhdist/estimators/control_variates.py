"""Control variates: the sums that a block contributes, and the regression on their totals.

The paths are in two folds, and each fold uses the slopes that were fitted on the other. A fit on
the same paths would bend towards their outliers, which biases the price and hides its noise.
"""

from dataclasses import dataclass

import numpy as np

from lhdist.arrays import Floats

FEW_PATHS = 25
"""With fewer effective paths than this, a standard error can't be trusted."""

FEW_CONDITIONAL_PATHS = 150
"""The same for conditional flows. Every path adds a little to those, which inflates the count
while the few paths that carry most of the mean are still missing.
"""


@dataclass(frozen=True, eq=False)
class Fit:
    """For each row: the mean, its standard error, and the `slopes` [fold, row, control] used.

    `effective` is (Σ|Y|)² / ΣY², the number of paths that a row's mean really rests on.
    """

    mean: Floats
    stderr: Floats
    slopes: Floats
    effective: Floats


def folds(series: Floats) -> tuple[Floats, Floats]:
    """The two halves of a block's paths."""
    half = series.shape[-1] // 2
    return series[..., :half], series[..., half:]


def basis_sums(basis: Floats) -> Floats:
    """[fold, row, row]: the products of the basis, which is a row of ones and then the controls."""
    return np.array([np.vecdot(fold[:, None], fold) for fold in folds(basis)])


def flow_sums(flows: Floats, basis: Floats) -> Floats:
    """[row, fold, sum]: for each row Y, the sums of Y times each of the basis, of Y² and of |Y|."""
    sums = np.empty((len(flows), 2, len(basis) + 2))
    for fold, (y, rows) in enumerate(zip(folds(flows), folds(basis), strict=True)):
        sums[:, fold, :-2] = np.vecdot(y[:, None], rows)
        sums[:, fold, -2], sums[:, fold, -1] = np.vecdot(y, y), np.vecdot(np.abs(y), rows[0])
    return sums


def effective_paths(sizes: Floats, squares: Floats) -> Floats:
    """Kish's effective sample size, (Σ|Y|)² / ΣY², from those two sums."""
    return np.divide(sizes**2, squares, out=np.zeros_like(sizes), where=squares > 0)


def fit(grams: Floats, sums: Floats) -> Fit:
    """Regress each row on the controls, given the `basis_sums` and the `flow_sums`, totalled."""
    count, (squares, sizes) = grams[:, 0, 0].sum(), sums[..., -2:].sum(axis=1).T
    effective = effective_paths(sizes, squares)
    slopes = np.array([_slopes(grams[fold], sums[:, fold]) for fold in (1, 0)])
    slopes[:, effective < FEW_PATHS] = 0.0  # they would rest on a handful of paths
    total = sums[..., 0].sum(axis=1) - np.einsum("frc,fc->r", slopes, grams[:, 0, 1:])
    squares = squares - 2 * np.einsum("frc,rfc->r", slopes, sums[..., 1:-2])
    squares += np.einsum("frc,fcd,frd->r", slopes, grams[:, 1:, 1:], slopes)
    variance = np.maximum(squares - total**2 / count, 0.0) / (count - 1)
    return Fit(total / count, np.sqrt(variance / count), slopes, effective)


def _slopes(gram: Floats, sums: Floats) -> Floats:
    """Least squares on one fold.

    Left out are controls that repeat others, and constants that vary by rounding alone. Those
    give themselves away by a mean that is far from zero.
    """
    count = gram[0, 0]
    means = gram[0, 1:] / count
    covariance = gram[1:, 1:] / count - np.outer(means, means)
    spread = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    usable = np.abs(means) < spread * max(0.1, 6 / np.sqrt(count))
    scale = np.divide(1.0, spread, out=np.zeros_like(spread), where=usable)
    variances, directions = np.linalg.eigh(covariance * np.outer(scale, scale))
    kept = variances > 1e-9
    whitening = scale[:, None] * directions[:, kept] / np.sqrt(variances[kept])
    return (sums[:, 1:-2] - np.outer(sums[:, 0], means)) / count @ whitening @ whitening.T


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
