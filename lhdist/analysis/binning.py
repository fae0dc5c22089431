"""Conditional prices of calls, puts and digitals from a fine histogram of the paths.

Given X and Z at its expiry, such an option is worth a smooth function of those two, and its control
variates are smooth too. So the paths in a small bin can be replaced by four points with the same
mean and covariance, as in the unscented transform. Every path counts, but Black's formula is
evaluated on several times fewer points. The error is of the fourth order in the size of a bin, and
a path that is alone in its bin, as in the tails, stays as it is.

Workers import this module, so it is light.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lhdist.arrays import Floats, Ints
from lhdist.estimators.book import BookEstimator
from lhdist.instruments.paths import Paths, shared
from lhdist.model.spot import SpotLaw
from lhdist.schemes.simulator import BLOCK
from lhdist.variance_reduction.base import PathPricer

# The widest bins: in the log of the conditional standard deviation of the log-spot, and in its
# conditional mean as a share of that standard deviation.
_LOG_STD_WIDTH, _MEAN_WIDTH = 1 / 32, 1 / 16
_LEAST_BINS = 96  # Narrowly spread paths get narrower bins, or their standard errors would be off.
_LEAST_RHO = 0.5  # The controls are curved in Z, so the bins divide it even if no price does.
_MOST_BINS_PER_PATH = 4
_POINTS_PER_BIN = 4
_STRIKES_AT_ONCE = 4

Points = tuple[Floats, Floats, Floats]
"""X, Z, and the number of paths that each point stands for."""


@dataclass(frozen=True, eq=False)
class BinnedBook:
    """The sums of a book of European options and digitals that are priced by conditioning.

    The book's `estimate` takes them as it takes its own. Each expiry is binned apart from the
    others, so the standard error of the book's total is NaN.
    """

    book: BookEstimator

    @property
    def needs(self) -> set[str]:
        return self.book.needs

    def chunk_sums(self, chunk: Paths) -> Floats:
        parts = []
        for pricer in (group.pricer for group in self.book.groups):
            folds = shared(_binned_folds, chunk, pricer.terms.expiry)
            grams, flows = zip(*(_fold_sums(pricer, chunk, each) for each in folds), strict=True)
            parts += [np.stack(grams), np.stack(flows, axis=1)]
        return np.concatenate([*parts, np.full(self.book.prices.shapes[-1], np.nan)], axis=None)


def bin_paths(x: Floats, z: Floats, law: SpotLaw) -> Points:
    """Return the points that stand for these paths, or the paths themselves if they are fewer."""
    bins = _bins(x, z, law)
    if bins is None or _POINTS_PER_BIN * bins.max() >= x.size:
        return x, z, np.ones(x.size)
    counts = np.bincount(bins)

    def means(values: Floats) -> Floats:
        return np.bincount(bins, values) / counts

    mean_x, mean_z = means(x), means(z)
    dx, dz = x - mean_x.take(bins), z - mean_z.take(bins)
    xx, xz, zz = means(dx * dx), means(dx * dz), means(dz * dz)
    # The points lie to either side of the mean, along the columns of the Cholesky factor.
    x_step = np.sqrt(2 * xx)
    z_step = np.divide(2 * xz, x_step, out=np.zeros_like(xz), where=xx > 0)
    z_alone = np.sqrt(np.maximum(2 * zz - z_step**2, 0.0))
    return (
        np.concatenate([mean_x - x_step, mean_x + x_step, mean_x, mean_x]),
        np.concatenate([mean_z - z_step, mean_z + z_step, mean_z - z_alone, mean_z + z_alone]),
        np.tile(counts / _POINTS_PER_BIN, _POINTS_PER_BIN),
    )


def _bins(x: Floats, z: Floats, law: SpotLaw) -> Ints | None:
    """Return each path's bin, counting only the occupied ones, or None if there would be too many.

    That is so where the conditional law is nearly a point mass, and a price has a kink.
    """
    least_variance = (1 - law.rho**2) * x.min() if x.size else 0.0
    if least_variance <= 0:
        return None
    # The rows of the histogram divide X. Each is then divided in units of its own deviation.
    position, width = _in_bins(np.log(x), 2 * _LOG_STD_WIDTH)
    rows = position.astype(np.intp)
    row_std = np.sqrt(least_variance * np.exp(width * np.arange(rows.max() + 1)))
    mean = np.copysign(max(abs(law.rho), _LEAST_RHO), law.rho) * z - x / 2
    position, _ = _in_bins(mean / row_std.take(rows), _MEAN_WIDTH)
    if not row_std.size * position.max() < _MOST_BINS_PER_PATH * x.size:
        return None
    bins = position.astype(np.intp) * row_std.size + rows
    return np.cumsum(np.bincount(bins) > 0).take(bins) - 1


def _in_bins(values: Floats, widest: float) -> tuple[Floats, float]:
    """Return how many bins each value lies above the least, and the width of a bin."""
    low = values.min()
    width = min(widest, (values.max() - low) / _LEAST_BINS) or widest
    return (values - low) / width, width


def _binned_folds(chunk: Paths, expiry: float) -> list[Points]:
    """Bin each of the regression's two folds, which take one half of every block."""
    x, z = _folds(chunk.integrated_variance(expiry)), _folds(chunk.driver(expiry))
    return [bin_paths(*fold, chunk.context.spot_law) for fold in zip(x, z, strict=True)]


def _folds(values: Floats) -> Iterator[Floats]:
    blocks = np.split(values, range(BLOCK, values.size, BLOCK))
    halves = (np.split(block, [block.size // 2]) for block in blocks)
    return map(np.concatenate, zip(*halves, strict=True))


def _fold_sums(pricer: PathPricer, chunk: Paths, points: Points) -> tuple[Floats, Floats]:
    """Return one fold's part of `basis_sums` and of `flow_sums`, with the points weighted."""
    at_expiry = np.atleast_1d(chunk.context.index(pricer.terms.expiry))
    context = chunk.context.at(at_expiry)
    bias = {name: values[at_expiry] for name, values in chunk.floor_bias.items()}
    grams, sums = [], []
    # With no more points at once than a block has paths, the work stays in the processor's cache.
    for x, z, weights in np.array_split(np.array(points), points[0].size // BLOCK + 1, axis=1):
        values = {"integrated_variance": x[None], "driver": z[None]}
        sample = pricer.evaluate(Paths(context, values, bias))
        basis = np.array([np.ones(x.size), *(control.values for control in sample.all_controls())])
        weighted, rows = (basis * weights).T, []
        for start in range(0, pricer.strikes.size, _STRIKES_AT_ONCE):
            y = sample.flows(slice(start, start + _STRIKES_AT_ONCE))
            rows.append(np.column_stack([y @ weighted, y**2 @ weights, abs(y) @ weights]))
        grams.append(basis @ weighted)
        sums.append(np.concatenate(rows))
    return np.sum(grams, axis=0), np.sum(sums, axis=0)
