"""The flows of many options, written so that the strike is separate from the path.

The paths are sorted into cells. Within a cell, every row's flows are a combination of the same few
terms, which depend only on the path. So a sum over the paths is taken once for all the strikes.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from lhdist.arrays import Floats, Ints
from lhdist.variance_reduction.sample import Flows

# With fewer strikes, or fewer paths in the average cell, it is faster to price each path.
LEAST_STRIKES, _LEAST_PATHS_PER_CELL = 32, 64


class Expansion(ABC):
    """On a path of a cell, a row's flows are Σₙ coefficients[cell, n, row] · terms[n, path].

    Attributes
    ----------
    size
        The number of terms.
    error_terms
        The number of last terms whose size estimates the error. It is 0 if there is no error.
    order
        The paths, cell by cell. Within a cell they keep their order.
    counts, edges
        The number of paths in each cell, and the positions in `order` that bound the cells.
    """

    size: ClassVar[int]
    error_terms: ClassVar[int] = 0

    def __init__(self, cells: Ints) -> None:
        counts = np.bincount(cells)
        self.counts = counts[counts > 0]
        self.order = np.argsort(cells.astype(np.int16), kind="stable")  # a radix sort, at 16 bits
        self.edges = np.append(0, self.counts.cumsum())

    @abstractmethod
    def write_terms(self, out: Floats) -> None:
        """Put the terms in `out`, as [n, position in `order`]."""

    @abstractmethod
    def coefficients(self, rows: slice) -> Floats:
        """Return the coefficients of some rows, as [cell, n, row]."""

    def centres(self, values: Floats) -> Floats:
        """Return the middle of each cell's range as a column, for values that are in `order`."""
        least, most = (each.reduceat(values, self.edges[:-1]) for each in (np.minimum, np.maximum))
        return (least + most)[:, None] / 2


class Expandable(ABC):
    """`Flows` that are never negative, and that may have an `Expansion`."""

    @abstractmethod
    def __call__(self, rows: slice) -> Floats:
        """Return the flows of some rows, as [row, path]."""

    @abstractmethod
    def expand(self) -> Expansion | None:
        """Return the expansion, or None if it would save no time."""


def well_filled(cells: Floats | Ints) -> Ints | None:
    """Return each path's cell as an integer under 2¹⁵, or None if the cells are too many."""
    if not cells.max() < 2**15:
        return None
    numbers = cells.astype(np.intp)
    is_filled = np.count_nonzero(np.bincount(numbers)) * _LEAST_PATHS_PER_CELL <= cells.size
    return numbers if is_filled else None


class PlainOptions(Expandable):
    """The `flows` (±(underlying - strike))⁺, which are linear between neighbouring strikes."""

    def __init__(self, flows: Flows, underlying: Floats, strikes: Floats, sides: Ints) -> None:
        self._flows, self.underlying, self.strikes, self.sides = flows, underlying, strikes, sides

    def __call__(self, rows: slice) -> Floats:
        return self._flows(rows)

    def expand(self) -> Expansion | None:
        if self.strikes.size < LEAST_STRIKES:
            return None
        cells = well_filled(np.unique(self.strikes).searchsorted(self.underlying))
        return None if cells is None else _PiecewiseLinear(self, cells)


class _PiecewiseLinear(Expansion):
    size = 2

    def __init__(self, options: PlainOptions, cells: Ints) -> None:
        super().__init__(cells)
        self._options, self._underlying = options, options.underlying[self.order]
        self._centre = self.centres(self._underlying)

    def write_terms(self, out: Floats) -> None:
        out[0], out[1] = 1.0, self._underlying - self._centre.repeat(self.counts)

    def coefficients(self, rows: slice) -> Floats:
        sides = self._options.sides[rows]
        gain = sides * (self._centre - self._options.strikes[rows])
        return np.stack([np.maximum(gain, 0.0), sides * (gain > 0)], axis=1)
