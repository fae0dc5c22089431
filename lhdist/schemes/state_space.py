"""The linear half of every scheme: factors that decay, are fed by one step and read by the next."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dgemm, dgemv, dger

from lhdist.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class StepMatrices:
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
class StateSpaceModel:
    """A grid's stages. Step i is turn `turns[i]` of the stage `order[i]`."""

    stages: list[StepMatrices]
    order: Ints
    turns: Ints

    @classmethod
    def build(
        cls, lengths: Floats, stage: Callable[[float, Ints], StepMatrices]
    ) -> "StateSpaceModel":
        """`stage(length, steps)` gives the stage for the steps that have that length."""
        distinct, order = np.unique(lengths, return_inverse=True)
        stages, turns = [], np.empty_like(order)
        for index, length in enumerate(distinct.tolist()):
            steps = np.flatnonzero(order == index)
            turns[steps] = np.arange(steps.size)
            stages.append(stage(length, steps))
        return cls(stages, order, turns)


@dataclass(frozen=True, eq=False)
class ReducedModel(StateSpaceModel):
    """A recursion on a few mixtures of the factors.

    Each stage has mixtures of its own, so that each of them decays alone: under stage i the factors
    are `expand @ rotations[i] @ state`.
    """

    expand: Floats
    rotations: list[Floats]


_LEAST_DECAY = 1e-18  # as good as zero
_MOST_DEFERRED = 12  # steps, after which the scale is still above 1e-216
_THIN = 5  # rows or columns: too few to repay the copy that gemm makes of its operands


class State:
    """Arrays are [row, path], and are reused at every step.

    The inputs overwrite the last of the `outputs`, and go on for one row more: so an input that is
    a multiple of an output is made in place. Decay would cost a pass over all the states at each
    step. It is gathered in a scale instead, which the two small matrices absorb, and is applied
    only now and then.
    """

    def __init__(self, recursion: ReducedModel, size: int) -> None:
        self._recursion, count = recursion, recursion.expand.shape[1]
        self._order, self._turns = recursion.order.tolist(), recursion.turns.tolist()
        self._with_ones = np.zeros((count + 1, size))
        self._with_ones[-1] = 1.0  # so that the offsets ride along in the product
        self._unscaled = self._with_ones[:-1]
        self._rows = np.zeros((max(len(stage.read) for stage in recursion.stages) + 1, size))
        self._deferred = 0
        self._enter(self._order[0])

    def read(self, step: int) -> list[Floats]:
        """Fill the step's outputs. Returns them row by row, and then the last input."""
        self._prepare(step)
        read = self._reads[self._deferred]
        read[:, -1] = self._offsets[self._turns[step]]
        if step:
            _multiply(read, self._with_ones, self.outputs, add=False)
        else:
            self.outputs[:] = read[:, -1:]
        return self.rows

    def advance(self, step: int, inputs: Floats) -> None:
        """Decay the states, and feed them the inputs."""
        self._prepare(step)
        self._deferred += 1
        _multiply(self._feeds[self._deferred], inputs, self._unscaled, add=True)

    def combine(self, loadings: Floats, out: Floats) -> Floats:
        """Sums of the factors. The `loadings` come multiplied by the recursion's `expand`."""
        return np.matmul(loadings @ self._to_common(), self._unscaled, out=out)

    def _prepare(self, step: int) -> None:
        index = self._order[step]
        if index != self._index:
            change = self._recursion.rotations[index].T @ self._to_common()
            self._unscaled[:] = change @ self._unscaled
            self._enter(index)
        elif self._deferred == _MOST_DEFERRED:
            self._unscaled *= self._scales[-1].T
            self._deferred = 0

    def _enter(self, index: int) -> None:
        """Work out a stage's two matrices for each number of deferred steps."""
        stage = self._recursion.stages[index]
        decay = np.where(abs(stage.decay) < _LEAST_DECAY, _LEAST_DECAY, stage.decay)
        self._scales = np.vander(decay, _MOST_DEFERRED + 1, increasing=True).T[:, None]
        reads = np.empty((len(self._scales), len(stage.read), decay.size + 1))
        reads[..., :-1] = stage.read * self._scales
        feeds = np.ascontiguousarray(stage.feed / self._scales.mT)
        self._reads, self._feeds = list(reads), list(feeds)
        self._index, self._offsets, self._deferred = index, stage.offsets, 0
        rows = self._rows[-len(stage.read) - 1 :]
        self.rows, self.outputs, self.inputs = list(rows), rows[:-1], rows[-stage.feed.shape[1] :]

    def _to_common(self) -> Floats:
        """From the unscaled states to the coordinates that all stages share."""
        return self._recursion.rotations[self._index] * self._scales[self._deferred]


def _multiply(matrix: Floats, rows: Floats, out: Floats, add: bool) -> None:
    """Put `matrix @ rows` in `out`, or add it there."""
    if add and len(rows) == 1:
        dger(1.0, rows[0], matrix[:, 0], a=out.T, overwrite_a=True)
    elif min(matrix.shape) <= _THIN:
        columns = rows.T
        for weights, row in zip(matrix, out, strict=True):
            dgemv(1.0, columns, weights, add, row, overwrite_y=True)
    else:
        dgemm(1.0, rows.T, matrix.T, add, out.T, overwrite_c=True)
