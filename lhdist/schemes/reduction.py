"""Model reduction, which lets the simulator advance about ten states in place of all the factors.

The inputs move the state along only a few directions, and the outputs depend on only a few. On a
subspace that contains both kinds, the error of an output is the product of what each kind leaves
out. This is balanced truncation (Moore, 1981), with an orthogonal projection to keep decays real.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lhdist.arrays import Bools, Floats, Ints
from lhdist.schemes.state_space import ReducedModel, StateSpaceModel, StepMatrices

TOLERANCE = 3e-9
"""The relative error that the reduction may cause in an output."""

TINY = 1e-100
"""A positive number that stands in for zero in a divisor."""

_PROBES = 16  # random sequences of inputs, whose responses estimate a Gramian


@dataclass(frozen=True, eq=False)
class Reduction:
    """Square roots of a model's two Gramians, each of shape [state, sample].

    The columns of `reachable` are typical states. Those of `observable` are typical loadings of
    later outputs on the state, relative to the sizes of those outputs.
    """

    reachable: Floats
    observable: Floats

    @classmethod
    def of(cls, model: StateSpaceModel, observed: Sequence[Floats]) -> "Reduction":
        """Analyse a model. The `observed` loadings must stay as accurate as its outputs."""
        order, decays = model.length_index, [step.decay for step in model.matrices]
        reachable = _gramian_root(order, decays, [step.input_matrix for step in model.matrices])
        outputs = [np.vstack([step.output_matrix, *observed]) for step in model.matrices]
        relative = [matrix.T / (_row_norms(matrix @ reachable) + TINY) for matrix in outputs]
        return cls(reachable, _gramian_root(order[::-1], decays, relative))

    def for_outputs(self, model: StateSpaceModel) -> ReducedModel:
        """Return the smallest model that reproduces the outputs and the observed loadings."""
        scale = np.sqrt((_row_norms(self.observable) + TINY) / (_row_norms(self.reachable) + TINY))
        scale = scale[:, None]
        reachable, observable = self.reachable * scale, self.observable / scale
        basis = np.linalg.svd(np.hstack([reachable, observable]), full_matrices=False).U
        error = _tail_norms(basis.T @ reachable) * _tail_norms(basis.T @ observable)
        return _project(model, scale, basis, error > TOLERANCE)

    def for_factors(self, model: StateSpaceModel) -> ReducedModel:
        """Return the smallest model that reproduces every factor, which takes more states."""
        scale = 1 / (_row_norms(self.reachable)[:, None] + TINY)
        basis, singular_values, _ = np.linalg.svd(self.reachable * scale, full_matrices=False)
        return _project(model, scale, basis, singular_values > TOLERANCE)


def triangular_factor(rows: Floats) -> Floats:
    """Return the R of a QR factorisation of `rows`, so that ‖Rv‖ = ‖rows v‖ for every v."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


def _gramian_root(order: Ints, decays: list[Floats], input_matrices: list[Floats]) -> Floats:
    """Summarise the states that random inputs reach, on all time scales and lengths of step."""
    rng = np.random.default_rng(0)
    spread = np.geomspace(1, order.size, 48).astype(int) - 1
    first_of_each = np.unique(order, return_index=True)[1]
    sampled = {*spread, *first_of_each, *(first_of_each + 1)}
    state, samples = np.zeros((decays[0].size, _PROBES)), []
    for step, index in enumerate(order):
        inputs = rng.standard_normal((input_matrices[index].shape[1], _PROBES))
        state = decays[index][:, None] * state + input_matrices[index] @ inputs
        if step in sampled:
            samples.append(state.T)
    return triangular_factor(np.vstack(samples)).T / np.sqrt(_PROBES * len(samples))


def _project(model: StateSpaceModel, scale: Floats, basis: Floats, needed: Bools) -> ReducedModel:
    """Project `scale * state` on the leading columns of the orthonormal `basis` that are needed."""
    basis = basis[:, : max(np.count_nonzero(needed), 1)]
    expand, contract = basis / scale, (basis * scale).T
    matrices, rotations = [], []
    for step in model.matrices:
        decay, rotation = np.linalg.eigh(basis.T * step.decay @ basis)
        output_matrix = step.output_matrix @ expand @ rotation
        input_matrix = rotation.T @ (contract @ step.input_matrix)
        matrices.append(StepMatrices(output_matrix, step.offsets, decay, input_matrix))
        rotations.append(rotation)
    return ReducedModel(matrices, model.length_index, model.offset_index, expand, rotations)


def _row_norms(matrix: Floats) -> Floats:
    return np.hypot.reduce(matrix, axis=1, initial=0.0)


def _tail_norms(matrix: Floats) -> Floats:
    """Return, for each row, the norm of that row and all the later ones together."""
    return np.hypot.accumulate(_row_norms(matrix)[::-1])[::-1]
