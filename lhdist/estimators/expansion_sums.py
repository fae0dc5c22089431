"""The regression's sums for many options, from an `Expansion` of their flows.

In each cell, the terms' products with each other and with the controls are summed once. Those sums
then give the sums of every row.
"""

from itertools import pairwise

import numpy as np

from lhdist.arrays import Bools, Floats
from lhdist.variance_reduction.expansion import Expansion

TOLERANCE = 1e-7
"""The most that a row's error terms may be, as a share of its flows, in root mean square."""

_ROWS_AT_ONCE = 128
_PADDING = 8  # Rows that lie a power of two apart would evict each other from the cache.


def expansion_sums(
    expansion: Expansion, basis: Floats, amounts: Floats
) -> tuple[Floats, Bools, Floats]:
    """Return the rows' `flow_sums`, whether each has converged, and a total for each path.

    The total is that of the flows of the converged rows, each times its amount. The other rows'
    sums must not be used.
    """
    size, order = expansion.size, expansion.order
    factors = np.empty((size + len(basis), order.size + _PADDING))[:, :-_PADDING]
    expansion.write_terms(factors[:size])
    factors[size:] = basis.take(order, axis=1)
    grams, products = np.split(_cell_sums(expansion, factors), [size], axis=2)
    products = products.transpose(0, 2, 1, 3).reshape(2, len(basis), -1)
    last = slice(size - expansion.error_terms, size)
    last_squares = grams.diagonal(axis1=2, axis2=3)[..., last].sum(axis=0)

    sums, converged = np.empty((amounts.size, 2, len(basis) + 2)), np.empty(amounts.size, bool)
    of_total = np.zeros((expansion.counts.size, size))
    for start in range(0, amounts.size, _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        coefficients = expansion.coefficients(rows)
        flat = coefficients.reshape(of_total.size, -1)
        squares = np.einsum("fcnr,cnr->rf", grams @ coefficients, coefficients)
        sums[rows, :, :-2] = (products @ flat).transpose(2, 0, 1)
        sums[rows, :, -2], sums[rows, :, -1] = squares, sums[rows, :, 0]
        error = np.einsum("cn,cnr->r", last_squares, coefficients[:, last] ** 2)
        converged[rows] = error <= TOLERANCE**2 * squares.sum(axis=1)
        of_total += (flat @ (amounts[rows] * converged[rows])).reshape(-1, size)

    total, cells = np.empty(order.size), zip(of_total, pairwise(expansion.edges), strict=True)
    total[order] = np.concatenate([weights @ factors[:size, a:b] for weights, (a, b) in cells])
    return sums, converged, total


def _cell_sums(expansion: Expansion, factors: Floats) -> Floats:
    """Sum each factor times each term, as [fold, cell, factor, term]. The terms come first."""
    order, starts, stops = expansion.order, expansion.edges[:-1], expansion.edges[1:]
    middles = starts + np.add.reduceat(order < order.size // 2, starts, dtype=int)
    bounds = np.append(starts, middles).tolist(), np.append(middles, stops).tolist()
    terms = factors[: expansion.size].T
    sums = np.array([factors[:, a:b] @ terms[a:b] for a, b in zip(*bounds, strict=True)])
    return sums.reshape(2, -1, len(factors), expansion.size)
