"""The linear half of every scheme: factors that decay, are fed by a step and read by the next."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr, solve_triangular

from lhdist.arrays import Floats, Ints

TOLERANCE = 1e-10
"""The relative size below which a direction of the state is dropped."""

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


class Recursion:
    """A grid's stages, cut down to the factors that carry information.

    Factors of similar speed move almost together, so about a dozen of them fix all the others,
    however many there are. Only those are stepped, and `expand` recovers the full state.
    """

    def __init__(self, lengths: Floats, build: Callable[[float, Ints], Stage]) -> None:
        """`build(length, steps)` gives the stage for the steps that have that length."""
        distinct, self._stage_of = np.unique(lengths, return_inverse=True)
        self._turn = np.empty_like(self._stage_of)
        stages = []
        for index, length in enumerate(distinct):
            steps = np.flatnonzero(self._stage_of == index)
            self._turn[steps] = np.arange(steps.size)
            stages.append(build(float(length), steps))
        kept, self.expand = _skeleton(_probe(stages, self._stage_of))
        self._stages = [
            Stage(
                stage.read @ self.expand, stage.offsets, stage.decay[kept, None], stage.feed[kept]
            )
            for stage in stages
        ]
        self.size = kept.size
        self.outputs = max(len(stage.read) for stage in stages)
        self.inputs = max(stage.feed.shape[1] for stage in stages)

    def at(self, step: int) -> tuple[Floats, Floats, Floats]:
        """A step's read, decay and feed. The read's last column, its offset, meets a row of ones."""
        stage = self._stages[self._stage_of[step]]
        offset = stage.offsets[self._turn[step], :, None]
        return np.concatenate([stage.read, offset], axis=1), stage.decay, stage.feed


def _probe(stages: list[Stage], order: Ints) -> Floats:
    """States that the recursion reaches under random inputs, as [factor, sample]."""
    rng = np.random.default_rng(0)
    spread = np.geomspace(1, order.size, 48).astype(int) - 1
    first_of_each = np.unique(order, return_index=True)[1]
    sampled = {*spread, *first_of_each, *(first_of_each + 1)}
    state, samples = np.zeros((stages[0].decay.size, _PROBES)), []
    for step, index in enumerate(order):
        stage = stages[index]
        inputs = rng.standard_normal((stage.feed.shape[1], _PROBES))
        state = stage.decay[:, None] * state + stage.feed @ inputs
        if step in sampled:
            samples.append(state)
    return np.hstack(samples)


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
