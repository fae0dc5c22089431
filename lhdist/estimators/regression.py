"""Control variates: the sums that a block contributes, and the regression on their totals."""

from dataclasses import dataclass

import numpy as np

from lhdist.arrays import Floats

FEW_PATHS = 25
"""With fewer effective paths than this, a standard error can't be trusted."""


@dataclass(frozen=True, eq=False)
class Fit:
    """For each row: the mean, its standard error, and the `slopes` [row, control] behind them.

    `effective` is (Σ|Y|)² / ΣY², the number of paths that a row's mean really rests on.
    """

    mean: Floats
    stderr: Floats
    slopes: Floats
    effective: Floats


def flow_sums(flows: Floats, basis: Floats) -> Floats:
    """For each row Y, the sums of Y times each row of `basis`, of Y² and of |Y|.

    The basis is a row of ones and then the controls.
    """
    squares = np.vecdot(flows, flows)
    return np.column_stack([flows @ basis.T, squares, np.abs(flows) @ basis[0]])


def fit(gram: Floats, sums: Floats) -> Fit:
    """Regress each row on the controls, given `basis @ basis.T` and the `flow_sums`, totalled."""
    count = gram[0, 0]
    control_mean, mean = gram[0, 1:] / count, sums[:, 0] / count
    control_covariance = gram[1:, 1:] / count - np.outer(control_mean, control_mean)
    covariance = sums[:, 1:-2] / count - np.outer(mean, control_mean)
    squares, sizes = sums[:, -2], sums[:, -1]
    effective = np.divide(sizes**2, squares, out=np.zeros_like(sizes), where=squares > 0)

    whitening = _whitening(control_mean, control_covariance, count)
    loads = covariance @ whitening
    loads[effective < FEW_PATHS] = 0.0  # a fit would pass through the few paths and hide them
    residual = np.maximum(squares / count - mean**2 - np.square(loads).sum(axis=1), 0.0)
    freedom = count - 1 - np.count_nonzero(loads, axis=1)
    slopes = loads @ whitening.T
    return Fit(mean - slopes @ control_mean, np.sqrt(residual / freedom), slopes, effective)


def _whitening(mean: Floats, covariance: Floats, count: float) -> Floats:
    """Columns that combine the controls into uncorrelated ones of variance 1.

    Left out are controls that repeat others, and constants that vary by rounding alone. Those
    give themselves away by a mean that is far from zero.
    """
    spread = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    usable = np.abs(mean) < spread * max(0.1, 6 / np.sqrt(count))
    scale = np.divide(1.0, spread, out=np.zeros_like(spread), where=usable)
    variances, directions = np.linalg.eigh(covariance * np.outer(scale, scale))
    kept = variances > 1e-9
    return scale[:, None] * directions[:, kept] / np.sqrt(variances[kept])
