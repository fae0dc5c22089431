"""The times at which paths are observed, and the steps between them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypedDict

import numpy as np
from numpy.typing import ArrayLike

from lhdist.arrays import Floats, Ints

SAME_TIME = 1e-9
"""Times closer than this, in years (0.03 seconds), are one time."""


def distinct_times(times: Iterable[float]) -> Floats:
    """Return 0 and the times in order. Of times that differ by rounding, keep the roundest."""
    ordered = np.unique([0.0, *times])
    groups = np.split(ordered, np.flatnonzero(np.diff(ordered) > SAME_TIME) + 1)
    return np.array([min(group.tolist(), key=lambda time: len(repr(time))) for group in groups])


def locate(times: Floats, wanted: ArrayLike) -> Ints:
    """Return the positions of `wanted` in the sorted `times`, or -1 where one is missing."""
    wanted = np.asarray(wanted)
    index = np.minimum(np.searchsorted(times, wanted - SAME_TIME), times.size - 1)
    return np.where(np.abs(times[index] - wanted) <= SAME_TIME, index, -1)


class Steps(TypedDict):
    """A grid as a store records it: `counts[i]` equal steps lead up to `ends[i]`."""

    ends: list[float]
    counts: list[int]


@dataclass(frozen=True, eq=False)
class Grid:
    """The steps from time 0 to the last `observed` time.

    Between `edges[i]` and `edges[i + 1]` there are `counts[i]` equal steps, and every observed time
    is an edge. Steps come in runs of equal length because a scheme computes its matrices once for
    each length.
    """

    observed: Floats
    edges: Floats
    counts: Ints

    @classmethod
    def uniform(cls, observed: Floats, step: float) -> "Grid":
        """Cut each gap between observed times into equal steps of at most `step`."""
        return cls(observed, observed, whole_steps(np.diff(observed) / step))

    @classmethod
    def from_steps(cls, observed: Floats, steps: Steps) -> "Grid | None":
        """Return the recorded grid, or None if it wasn't made for these observed times."""
        edges = np.array([0.0, *steps["ends"]])
        if edges[-1] != observed[-1] or not np.isin(observed, edges).all():
            return None
        return cls(observed, edges, np.array(steps["counts"], np.intp))

    def to_steps(self) -> Steps:
        return {"ends": self.edges[1:].tolist(), "counts": self.counts.tolist()}

    @property
    def size(self) -> int:
        """The number of steps in all."""
        return int(self.counts.sum())

    @property
    def lengths(self) -> Floats:
        """Each step's length. Lengths that differ by rounding alone are equal here."""
        lengths = [float(f"{length:.12e}") for length in np.diff(self.edges) / self.counts]
        return np.repeat(lengths, self.counts)

    @property
    def times(self) -> Floats:
        """Time 0 and the end of every step."""
        runs = zip(self.edges[:-1], self.edges[1:], self.counts, strict=True)
        return np.concatenate([[0.0], *(np.linspace(a, b, n + 1)[1:] for a, b, n in runs)])

    @property
    def marks(self) -> Ints:
        """The positions of the observed times in `times`."""
        return np.append(0, np.cumsum(self.counts))[np.searchsorted(self.edges, self.observed)]

    def until(self, time: float) -> "Grid":
        """Return the grid up to the first observed time, after 0, that reaches `time`."""
        last = max(int(self.observed.searchsorted(time - SAME_TIME)), 1)
        edges = self.edges[self.edges <= self.observed[last]]
        return Grid(self.observed[: last + 1], edges, self.counts[: edges.size - 1])

    def refined(self, factor: float) -> "Grid":
        """Return a grid of the same shape, with `factor` times the steps in each gap, rounded up.

        A whole factor cuts every step into that many. A factor under 1 makes the grid coarser.
        """
        if float(factor).is_integer():
            return Grid(self.observed, self.edges, self.counts * int(factor))
        times, marks = self.times, self.marks
        gaps = zip(marks[:-1], marks[1:], whole_steps(np.diff(marks) * factor), strict=True)
        places = np.concatenate([[0.0], *(np.linspace(a, b, n + 1)[1:] for a, b, n in gaps)])
        times = np.interp(places, np.arange(times.size), times)
        lengths = np.diff(times)
        is_edge = np.isin(times, self.observed)
        is_edge[1:-1] |= ~np.isclose(lengths[1:], lengths[:-1], rtol=1e-6, atol=0)
        return Grid(self.observed, times[is_edge], np.diff(np.flatnonzero(is_edge)))


def whole_steps(counts: ArrayLike) -> Ints:
    """Round numbers of steps up, except those that exceed a whole number by rounding error."""
    return np.ceil(np.minimum(counts, 1e12) * (1 - 1e-9)).astype(np.intp)
