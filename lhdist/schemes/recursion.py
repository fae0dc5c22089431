"""The linear half of every scheme: factors that decay, are fed by a step and read by the next."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr, solve_triangular

from lhdist.arrays import Floats, Ints

TOLERANCE = 1e-9
"""The relative size below which a direction is dropped."""

_PROBES = 16


@dataclass(frozen=True, eq=False)
class Stage:
    """What all the steps of one length share.

        outputs = read @ state + offsets[i]        for the i-th such step
        state  <- decay * state + feed @ inputs

    The scheme's own part is to draw the inputs from the outputs.
    """

    read: Floats
    offsets: Floats
    decay: Floats
    feed: Floats


@dataclass(frozen=True, eq=False)
class Recursion:
    """A grid's stages. Step i is turn `turns[i]` of the stage `order[i]`.

    The state may be only some of the factors: `expand` recovers them all.
    """

    stages: list[Stage]
    order: Ints
    turns: Ints
    expand: Floats

    @classmethod
    def build(cls, lengths: Floats, stage: Callable[[float, Ints], Stage]) -> "Recursion":
        """`stage(length, steps)` gives the stage for the steps that have that length."""
        distinct, order = np.unique(lengths, return_inverse=True)
        stages, turns = [], np.empty_like(order)
        for index, length in enumerate(distinct.tolist()):
            steps = np.flatnonzero(order == index)
            turns[steps] = np.arange(steps.size)
            stages.append(stage(length, steps))
        return cls(stages, order, turns, np.eye(stages[0].decay.size))

    def reachable(self) -> Floats:
        """States that the recursion reaches under random inputs, as [factor, sample]."""
        rng = np.random.default_rng(0)
        spread = np.geomspace(1, self.order.size, 48).astype(int) - 1
        first_of_each = np.flatnonzero(self.turns == 0)
        sampled = {*spread, *first_of_each, *(first_of_each + 1)}
        state, samples = np.zeros((self.expand.shape[1], _PROBES)), []
        for step, index in enumerate(self.order):
            stage = self.stages[index]
            inputs = rng.standard_normal((stage.feed.shape[1], _PROBES))
            state = stage.decay[:, None] * state + stage.feed @ inputs
            if step in sampled:
                samples.append(state)
        return np.hstack(samples)

    def reduced(self) -> "Recursion":
        """The same recursion on the fewest factors.

        Factors of similar speed move almost together, so about a dozen of them fix all the
        others, however many there are.
        """
        kept, expand = _skeleton(self.reachable())
        stages = [
            Stage(stage.read @ expand, stage.offsets, stage.decay[kept], stage.feed[kept])
            for stage in self.stages
        ]
        return Recursion(stages, self.order, self.turns, expand)


def _skeleton(samples: Floats) -> tuple[Ints, Floats]:
    """The fewest rows, and the matrix, for which `samples = matrix @ samples[rows]`."""
    scale = np.maximum(np.abs(samples).max(axis=1), 1e-100)
    triangle, pivots = qr(samples.T / scale, mode="r", pivoting=True)
    strength = np.abs(np.diag(triangle))
    rank = int(np.count_nonzero(strength > TOLERANCE * strength[0]))
    if rank == 0:
        return pivots[:1], np.zeros((scale.size, 1))
    rows = pivots[:rank]
    matrix = np.empty((scale.size, rank))
    matrix[rows] = np.eye(rank)
    matrix[pivots[rank:]] = solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:]).T
    return rows, scale[:, None] * matrix / scale[rows]
