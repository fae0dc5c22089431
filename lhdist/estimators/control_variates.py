"""Regression on control variates, and the standard errors of its rows and of their total.

Each block of paths contributes sums, and the regression is run on their totals. The paths are
split into two folds, and each fold uses the slopes fitted on the other. Slopes fitted on the same
paths would follow their outliers, which biases the price and understates its standard error.

On one path, a book's total is a linear combination of a few series: the book's cash flows, and each
distinct control. Its weights are known only at the end, so the series' covariance is kept too.
"""

from dataclasses import dataclass

import numpy as np

from lhdist.arrays import Floats, Ints

FEW_PATHS = 25
"""With fewer effective paths than this, a standard error is unreliable and no control is used."""

FEW_CONDITIONAL_PATHS = 150
"""The number of effective paths that the standard error of a conditional expectation needs.

Every path adds a little to such a payoff. That raises the count even while the few paths that
carry most of the mean are still missing from the sample.
"""

MAX_EXACT_SERIES = 384
"""With more series than this, batch sums replace their covariance, so that memory stays linear."""

BATCHES_PER_FOLD = 256

_UNSEEN_JUMPS = 4.0
_MOST_EXTRAPOLATION = 100.0  # the ratio of a control's size in the other fold to that in its own


@dataclass(frozen=True, eq=False)
class Fit:
    """The regression's results for each row. The `slopes` have the shape [fold, row, control].

    The `spread` is the smaller of the flows' standard deviation and their mean size.
    """

    mean: Floats
    stderr: Floats
    slopes: Floats
    effective_paths: Floats
    spread: Floats
    paths: float


def basis_sums(basis: Floats) -> Floats:
    """Return each fold's Gram matrix of the basis, which is a row of ones and then the controls."""
    return np.array([np.vecdot(fold[:, None], fold) for fold in _folds(basis)])


def flow_sums(flows: Floats, basis: Floats) -> Floats:
    """Return the sums of Y times each row of the basis, of Y² and of |Y|, as [row, fold, sum]."""
    sums, any_negative = np.empty((len(flows), 2, len(basis) + 2)), flows.min(initial=0.0) < 0
    for fold, (y, rows) in enumerate(zip(_folds(flows), _folds(basis), strict=True)):
        sums[:, fold, :-2] = np.vecdot(y[:, None], rows)
        sums[:, fold, -2] = np.vecdot(y, y)
        sums[:, fold, -1] = np.vecdot(np.abs(y), rows[0]) if any_negative else sums[:, fold, 0]
    return sums


def effective_paths(absolute: Floats, squares: Floats) -> Floats:
    """Return the number of paths that a mean rests on, (Σ|Y|)² / ΣY², from those two sums."""
    return np.divide(absolute**2, squares, out=np.zeros_like(absolute), where=squares > 0)


def fit(grams: Floats, sums: Floats, jumps: Floats | float = 0.0, rounding: float = 0.0) -> Fit:
    """Regress each row on the controls, given the totals of `basis_sums` and `flow_sums`.

    A control that jumps on a rare event is tiny in a sample that lacks the event, and its mean
    there is not zero. A large slope would then bias the price. So the slopes are fitted as if each
    control had made a few more of its `jumps`, with no effect on the flows. A control that
    varies by no more than `rounding` is left out.
    """
    count, (squares, absolute) = grams[:, 0, 0].sum(), sums[..., -2:].sum(axis=1).T
    effective = effective_paths(absolute, squares)
    ridge = np.diag(np.append(0.0, np.full(grams.shape[1] - 1, _UNSEEN_JUMPS) * jumps**2))
    regressions = _regressions(grams + ridge, rounding)
    slopes = np.array([regressions[fold].slopes(sums[:, fold]) for fold in (1, 0)])
    slopes[:, effective < FEW_PATHS] = 0.0
    total = sums[..., 0].sum(axis=1)
    spread = np.minimum(np.sqrt((count * squares - total**2).clip(0.0)), absolute) / count
    total -= np.einsum("frc,fc->r", slopes, grams[:, 0, 1:])
    squares = squares - 2 * np.einsum("frc,rfc->r", slopes, sums[..., 1:-2])
    squares += np.einsum("frc,fcd,frd->r", slopes, grams[:, 1:, 1:], slopes)
    variance = np.maximum(squares - total**2 / count, 0.0) / (count - 1)
    return Fit(total / count, np.sqrt(variance / count), slopes, effective, spread, count)


class Residuals:
    """What the controls leave of one block's flows, with each fold's slopes fitted on the other."""

    def __init__(self, basis: Floats, grams: Floats, rounding: float) -> None:
        self._basis, self._grams = basis, grams
        self._by_batch: dict[bytes, Floats] = {}
        self._regressions = _regressions(grams, rounding) if grams[0, 0, 0] else []

    def moments(self, flows: Floats, sums: Floats) -> Floats:
        """Return the sums of the centred residuals' squares and fourth powers, as [row, sum]."""
        moments = np.zeros((len(flows), 2))
        folds = zip(_folds(flows), _folds(self._basis), self._regressions[::-1], strict=False)
        for fold, (y, basis, regression) in enumerate(folds):
            slopes, gram = regression.slopes(sums[:, 1 - fold]), self._grams[fold]
            intercept = (sums[:, fold, 0] - slopes @ gram[0, 1:]) / gram[0, 0]
            squares = np.column_stack([intercept, slopes]) @ basis
            squares -= y
            squares *= squares
            moments += np.column_stack([np.vecdot(squares, basis[0]), np.vecdot(squares, squares)])
        return moments

    def batch_sums(self, flows: Floats, starts: Ints) -> Floats:
        """Return the residuals' sums, as [row, batch]. No batch may span the two folds."""
        sums = np.add.reduceat(flows, starts, axis=1)
        if len(self._basis) == 1 or self._grams[0, 0, 0] < FEW_PATHS * len(self._basis):
            return sums
        controls = self._by_batch.get(key := starts.tobytes())
        if controls is None:
            controls = self._by_batch[key] = np.add.reduceat(self._basis[1:], starts, axis=1)
        products, in_second = flow_sums(flows, self._basis), starts >= flows.shape[1] // 2
        for fold, regression in enumerate(self._regressions):
            other = in_second != fold
            sums[:, other] -= regression.slopes(products[:, fold]) @ controls[:, other]
        return sums


def series_sums(series: Floats) -> Floats:
    """Return each fold's sums for the total. `series` is [series, path], and starts with ones."""
    if len(series) <= MAX_EXACT_SERIES:
        return np.array([fold @ fold.T for fold in _folds(series)])
    batches = BATCHES_PER_FOLD
    padded = (np.pad(fold, [(0, 0), (0, -fold.shape[1] % batches)]) for fold in _folds(series))
    return np.array([fold.reshape(len(series), -1, batches).sum(axis=1) for fold in padded])


def combined_stderr(sums: Floats, weights: Floats) -> float:
    """Return the standard error of the mean of `weights[fold] @ series`, from `series_sums`."""
    combined = np.einsum("fs,fsb->fb", weights, sums)
    if sums.shape[1] <= MAX_EXACT_SERIES:
        count = sums[:, 0, 0].sum()
        squares = (combined * weights).sum() - combined[:, 0].sum() ** 2 / count
        return float(np.sqrt(max(squares, 0.0) / (count * (count - 1))))
    used = sums[:, 0] > 0
    counts, totals = sums[:, 0][used], combined[used]
    squares = (np.square(totals - counts * totals.sum() / counts.sum()) / counts).sum()
    return float(np.sqrt(squares / (counts.sum() * (counts.size - 1))))


def _folds(series: Floats) -> tuple[Floats, Floats]:
    """Split a block's paths into two halves."""
    half = series.shape[-1] // 2
    return series[..., :half], series[..., half:]


def _regressions(grams: Floats, rounding: float) -> list["_Regression"]:
    """Return the regression on each fold."""
    return [_Regression(grams[fold], grams[1 - fold], rounding) for fold in (0, 1)]


class _Regression:
    """Least squares on one fold's controls, given their Gram matrices in it and in the `other`.

    A slope on rounding noise is huge, and ruins the mean wherever the control is more than noise.
    So a control is left out if it varies by no more than `rounding`, or if it is constant apart
    from rounding, which shows in a mean that is large against its standard deviation. A control, or
    a combination of controls, is also left out if it is collinear with the others, or if it is far
    larger in the other fold.
    """

    def __init__(self, gram: Floats, other: Floats, rounding: float) -> None:
        self._count = count = gram[0, 0]
        self._means = means = gram[0, 1:] / count
        covariance = gram[1:, 1:] / count - np.outer(means, means)
        std = np.sqrt(np.maximum(np.diag(covariance), 0.0))
        usable = np.abs(means) < std * max(0.1, 6 / np.sqrt(count))
        elsewhere = other[1:, 1:] / other[0, 0]
        usable &= std > np.maximum(rounding, np.sqrt(np.diag(elsewhere)) / _MOST_EXTRAPOLATION)
        scale = np.divide(1.0, std, out=np.zeros_like(std), where=usable)
        variances, directions = np.linalg.eigh(covariance * np.outer(scale, scale))
        kept = variances > 1e-9
        whitening = scale[:, None] * directions[:, kept] / np.sqrt(variances[kept])
        squares = (whitening * (elsewhere @ whitening)).sum(axis=0)
        self._whitening = whitening[:, squares < _MOST_EXTRAPOLATION**2]

    def slopes(self, sums: Floats) -> Floats:
        """Return the slopes as [row, control], from the fold's `flow_sums`."""
        covariances = (sums[:, 1:-2] - np.outer(sums[:, 0], self._means)) / self._count
        # A matrix product would round a row differently when it has neighbours.
        whitened = np.vecdot(covariances[:, None], self._whitening.T)
        return np.vecdot(whitened[:, None], self._whitening)
