"""The linear part of every scheme: a state that decays, takes inputs and gives outputs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy  # It imports `linalg` on first use, which exact prices never reach.

from lhdist.arrays import Floats, Ints

_LEAST_DECAY = 1e-18  # as good as zero, but safe to divide by
_MOST_DEFERRED = 12  # steps, after which the deferred decay is still above 1e-216
_THIN = 5  # with so few rows or columns, the copy that gemm makes of its operands doesn't pay


@dataclass(frozen=True, eq=False)
class StepMatrices:
    """The matrices that all the steps of one length share. On the i-th such step,

        outputs = output_matrix @ state + offsets[i]
        state  <- decay * state + input_matrix @ inputs

    Attributes
    ----------
    output_matrix
        Of shape [output, state].
    offsets
        Of shape [step of this length, output].
    decay
        Of shape [state].
    input_matrix
        Of shape [state, input].
    """

    output_matrix: Floats
    offsets: Floats
    decay: Floats
    input_matrix: Floats


@dataclass(frozen=True, eq=False)
class StateSpaceModel:
    """The matrices of a whole grid, held once for each distinct length of step.

    Step i uses `matrices[length_index[i]]`, and row `offset_index[i]` of its offsets.
    """

    matrices: list[StepMatrices]
    length_index: Ints
    offset_index: Ints

    @classmethod
    def build(
        cls, lengths: Floats, step_matrices: Callable[[float, Ints], StepMatrices]
    ) -> "StateSpaceModel":
        """Call `step_matrices` with each distinct length, and the indices of its steps."""
        distinct, length_index = np.unique(lengths, return_inverse=True)
        matrices, offset_index = [], np.empty_like(length_index)
        for index, length in enumerate(distinct.tolist()):
            steps = np.flatnonzero(length_index == index)
            offset_index[steps] = np.arange(steps.size)
            matrices.append(step_matrices(length, steps))
        return cls(matrices, length_index, offset_index)


@dataclass(frozen=True, eq=False)
class ReducedModel(StateSpaceModel):
    """A state-space model whose states are a few linear combinations of the full model's.

    Each length of step has its own combinations, chosen so that its decay is diagonal. During a
    step that uses `matrices[i]`, the full state is `expand @ rotations[i] @ state`.
    """

    expand: Floats
    rotations: list[Floats]


class State:
    """The reduced state of a block of paths. Its arrays are [row, path], and are reused.

    Applying the decay would cost a pass over all the states at each step. It is deferred instead:
    the two small matrices absorb it, and it is applied to the states only every dozen steps.

    Attributes
    ----------
    rows
        The current step's outputs, one array each, followed by one more array.
    outputs, inputs
        Views of the first and of the last of those rows. They overlap, so that an input which is
        a multiple of an output can be computed in place.
    """

    def __init__(self, model: ReducedModel, size: int) -> None:
        self._model, count = model, model.expand.shape[1]
        self._length_index = model.length_index.tolist()
        self._offset_index = model.offset_index.tolist()
        self._with_ones = np.zeros((count + 1, size))
        self._with_ones[-1] = 1.0  # so that the matrix product adds the offsets too
        self._unscaled = self._with_ones[:-1]
        self._rows = np.zeros((max(len(each.output_matrix) for each in model.matrices) + 1, size))
        self._deferred = 0
        self._use_matrices(self._length_index[0])

    def compute_outputs(self, step: int) -> list[Floats]:
        """Compute the outputs of a step, and return `rows`."""
        self._prepare(step)
        matrix = self._output_matrices[self._deferred]
        matrix[:, -1] = self._offsets[self._offset_index[step]]
        if step:
            _multiply(matrix, self._with_ones, self.outputs, add=False)
        else:
            self.outputs[:] = matrix[:, -1:]
        return self.rows

    def advance(self, step: int, inputs: Floats) -> None:
        """Move the state to the end of a step."""
        self._prepare(step)
        self._deferred += 1
        _multiply(self._input_matrices[self._deferred], inputs, self._unscaled, add=True)

    def combine(self, loadings: Floats, out: Floats) -> Floats:
        """Put L @ (the full state) in `out`, given `loadings` = L @ the model's `expand`."""
        return np.matmul(loadings @ self._to_common(), self._unscaled, out=out)

    def _prepare(self, step: int) -> None:
        """Change coordinates if the length of step changes, and apply the decay if it is due."""
        index = self._length_index[step]
        if index != self._index:
            change = self._model.rotations[index].T @ self._to_common()
            self._unscaled[:] = change @ self._unscaled
            self._use_matrices(index)
        elif self._deferred == _MOST_DEFERRED:
            self._unscaled *= self._scales[-1].T
            self._deferred = 0

    def _use_matrices(self, index: int) -> None:
        """Scale the matrices of one length of step for each number of deferred decays."""
        step = self._model.matrices[index]
        outputs, inputs = len(step.output_matrix), step.input_matrix.shape[1]
        decay = np.where(abs(step.decay) < _LEAST_DECAY, _LEAST_DECAY, step.decay)
        self._scales = np.vander(decay, _MOST_DEFERRED + 1, increasing=True).T[:, None]
        output_matrices = np.empty((len(self._scales), outputs, decay.size + 1))
        output_matrices[..., :-1] = step.output_matrix * self._scales
        self._output_matrices = list(output_matrices)
        self._input_matrices = list(np.ascontiguousarray(step.input_matrix / self._scales.mT))
        self._index, self._offsets, self._deferred = index, step.offsets, 0
        rows = self._rows[-outputs - 1 :]
        self.rows, self.outputs, self.inputs = list(rows), rows[:-1], rows[-inputs:]

    def _to_common(self) -> Floats:
        """Return the matrix from the unscaled states to the coordinates that `expand` takes."""
        return self._model.rotations[self._index] * self._scales[self._deferred]


def _multiply(matrix: Floats, rows: Floats, out: Floats, add: bool) -> None:
    """Put `matrix @ rows` in `out`, or add it there, by the fastest routine for the shape."""
    if add and len(rows) == 1:
        scipy.linalg.blas.dger(1.0, rows[0], matrix[:, 0], a=out.T, overwrite_a=True)
    elif min(matrix.shape) <= _THIN:
        columns = rows.T
        for weights, row in zip(matrix, out, strict=True):
            scipy.linalg.blas.dgemv(1.0, columns, weights, add, row, overwrite_y=True)
    elif add:
        scipy.linalg.blas.dgemm(1.0, rows.T, matrix.T, 1.0, out.T, overwrite_c=True)
    else:
        np.matmul(matrix, rows, out=out)
