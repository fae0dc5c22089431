"""The times at which paths are observed, and the steps between them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lhdist.arrays import Floats, Ints

SAME_TIME = 1e-9
"""Times closer than this, in years (0.03 seconds), are one time."""


def distinct_times(times: Iterable[float]) -> Floats:
    """0 and the times, in order. Of times that differ by rounding, the shortest to write stays."""
    ordered = np.unique([0.0, *times])
    groups = np.split(ordered, np.flatnonzero(np.diff(ordered) > SAME_TIME) + 1)
    return np.array([min(group.tolist(), key=lambda time: len(repr(time))) for group in groups])


def locate(times: Floats, wanted: ArrayLike) -> Ints:
    """The positions of `wanted` in the rising `times`, or -1 where one is missing."""
    wanted = np.asarray(wanted)
    index = np.minimum(np.searchsorted(times, wanted - SAME_TIME), times.size - 1)
    return np.where(np.abs(times[index] - wanted) <= SAME_TIME, index, -1)


@dataclass(frozen=True, eq=False)
class Grid:
    """The `observed` times, from 0, with each gap cut into equal steps of at most `step`."""

    observed: Floats
    step: float

    @property
    def counts(self) -> Ints:
        """The number of steps in each gap."""
        exact = np.minimum(np.diff(self.observed) / self.step, 1e12)
        return np.ceil(exact * (1 - 1e-9)).astype(np.intp)

    @property
    def size(self) -> int:
        """The number of steps in all."""
        return int(self.counts.sum())

    @property
    def lengths(self) -> Floats:
        """Each step's length. Lengths that differ by rounding alone are equal here."""
        lengths = [float(f"{length:.12e}") for length in np.diff(self.observed) / self.counts]
        return np.repeat(lengths, self.counts)

    @property
    def times(self) -> Floats:
        """Time 0 and the end of every step."""
        gaps = zip(self.observed[:-1], self.observed[1:], self.counts, strict=True)
        return np.concatenate([[0.0], *(np.linspace(a, b, n + 1)[1:] for a, b, n in gaps)])

    @property
    def marks(self) -> Ints:
        """The positions of the observed times in `times`."""
        return np.append(0, np.cumsum(self.counts))
