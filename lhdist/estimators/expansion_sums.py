"""The regression's sums for many options, from the series of `instruments/expansion.py`.

Within a cell, every row's flows are a combination of the same few terms. So the terms' products
with each other and with the controls are summed once, and give the sums of all the rows.
"""

from itertools import pairwise

import numpy as np

from lhdist.arrays import Bools, Floats
from lhdist.instruments.expansion import TERMS, Expansion

TOLERANCE = 1e-7
"""The most that a row's last two terms may be, as a share of its flows, in root mean square."""

_ROWS_AT_ONCE = 128


def expansion_sums(
    expansion: Expansion, basis: Floats, amounts: Floats
) -> tuple[Floats, Bools, Floats]:
    """Return the rows' `flow_sums`, whether each has converged, and a total for each path.

    The total is that of the flows of the converged rows, each times its amount. The other rows'
    sums must not be used.
    """
    grams, products = _cell_sums(expansion, basis)
    last_terms = grams.sum(axis=0).diagonal(axis1=1, axis2=2)[:, -2:]
    sums, converged = np.empty((amounts.size, 2, len(basis) + 2)), np.empty(amounts.size, bool)
    of_total = np.zeros((len(last_terms), TERMS))
    for start in range(0, amounts.size, _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        coefficients = expansion.coefficients(rows)
        squares = np.einsum("fcnr,cnr->rf", grams @ coefficients, coefficients)
        sums[rows, :, :-2] = (products @ coefficients).sum(axis=1).transpose(2, 0, 1)
        sums[rows, :, -2], sums[rows, :, -1] = squares, sums[rows, :, 0]
        error = np.einsum("cn,cnr->r", last_terms, coefficients[:, -2:] ** 2)
        converged[rows] = error <= TOLERANCE**2 * squares.sum(axis=1)
        of_total += coefficients @ (amounts[rows] * converged[rows])
    total = np.empty(expansion.order.size)
    for weights, (start, stop) in zip(of_total, pairwise(expansion.edges.tolist()), strict=True):
        total[expansion.order[start:stop]] = weights @ expansion.terms[:, start:stop]
    return sums, converged, total


def _cell_sums(expansion: Expansion, basis: Floats) -> tuple[Floats, Floats]:
    """Sum the terms times the terms, and the basis times the terms, as [fold, cell, ·, term]."""
    order, starts, stops = expansion.order, expansion.edges[:-1], expansion.edges[1:]
    middles = starts + np.add.reduceat(order < order.size // 2, starts, dtype=int)
    parts = [*map(slice, [*starts, *middles], [*middles, *stops])]
    terms, basis = expansion.terms, basis.take(order, axis=1)
    grams = np.array([terms[:, part] @ terms[:, part].T for part in parts])
    products = np.array([basis[:, part] @ terms[:, part].T for part in parts])
    return grams.reshape(2, -1, TERMS, TERMS), products.reshape(2, -1, len(basis), TERMS)
