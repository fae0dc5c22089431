"""A recursion at work on one block of paths: two matrix products a step."""

import numpy as np
from scipy.linalg.blas import dgemm

from lhdist.arrays import Floats
from lhdist.schemes.recursion import Recursion

_LEAST_DECAY = 1e-18  # as good as zero
_MOST_DEFERRED = 12  # steps, after which the scale is still above 1e-216


class State:
    """Arrays are [row, path], and are reused at every step.

    Decay would cost a pass over all the factors at each step. It is gathered in a scale instead,
    which the two small matrices absorb, and is applied only now and then.
    """

    def __init__(self, recursion: Recursion, size: int) -> None:
        stages, count = recursion.stages, recursion.expand.shape[1]
        self._stages = stages
        self._order, self._turns = recursion.order.tolist(), recursion.turns.tolist()
        self._decays = [
            np.where(abs(s.decay) < _LEAST_DECAY, _LEAST_DECAY, s.decay) for s in stages
        ]
        self._scale, self._deferred = np.ones(count), 0
        self._with_ones = np.zeros((count + 1, size))
        self._with_ones[-1] = 1.0  # so that the offsets ride along in the product
        self._unscaled = self._with_ones[:-1]
        self.outputs = np.empty((max(len(stage.read) for stage in stages), size))
        self._inputs = np.empty((max(stage.feed.shape[1] for stage in stages), size))
        self._read = np.empty((len(self.outputs), count + 1))

    def read(self, step: int) -> tuple[Floats, Floats]:
        """The step's outputs, and the array for its inputs."""
        stage = self._stages[self._order[step]]
        read, outputs = self._read[: len(stage.read)], self.outputs[: len(stage.read)]
        np.multiply(stage.read, self._scale, read[:, :-1])
        read[:, -1] = stage.offsets[self._turns[step]]
        dgemm(1.0, self._with_ones.T, read.T, 0.0, outputs.T, overwrite_c=True)
        return outputs, self._inputs[: stage.feed.shape[1]]

    def advance(self, step: int) -> None:
        """Decay the factors, and feed them the inputs."""
        if self._deferred == _MOST_DEFERRED:
            self.factors()
        self._scale *= self._decays[self._order[step]]
        self._deferred += 1
        feed = self._stages[self._order[step]].feed.T / self._scale
        dgemm(1.0, self._inputs[: len(feed)].T, feed, 1.0, self._unscaled.T, overwrite_c=True)

    def factors(self) -> Floats:
        if self._deferred:
            self._unscaled *= self._scale[:, None]
            self._scale[:], self._deferred = 1.0, 0
        return self._unscaled
