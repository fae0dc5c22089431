"""Stepping about ten states in place of any number of factors.

The inputs move the factors along only a few directions, and the outputs notice only a few. On a
subspace that holds both kinds, the error of an output is the product of what each kind leaves out.
This is balanced truncation (Moore, 1981), with an orthogonal projection so that decays stay real.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lhdist.arrays import Bools, Floats, Ints
from lhdist.schemes.state_space import ReducedModel, StateSpaceModel, StepMatrices

TOLERANCE = 3e-9
"""The relative error that an output may have."""

TINY = 1e-100

_PROBES = 16


@dataclass(frozen=True, eq=False)
class Reduction:
    """Typical states, and typical ways in which later outputs read them, each [factor, sample]."""

    reachable: Floats
    observable: Floats

    @classmethod
    def of(cls, recursion: StateSpaceModel, watched: Sequence[Floats]) -> "Reduction":
        """`watched` are further sums of the factors that must come out right."""
        stages, order = recursion.stages, recursion.order
        decays = [stage.decay for stage in stages]
        reachable = _response(order, decays, [stage.feed for stage in stages])
        reads = [np.vstack([stage.read, *watched]) for stage in stages]
        relative = [read.T / (_row_sizes(read @ reachable) + TINY) for read in reads]
        return cls(reachable, _response(order[::-1], decays, relative))

    def for_outputs(self, recursion: StateSpaceModel) -> ReducedModel:
        """The fewest states that give the outputs and the watched sums."""
        both = self.reachable, self.observable
        reached, observed = (_row_sizes(samples) + TINY for samples in both)
        scale = np.sqrt(observed / reached)[:, None]
        moved, noticed = self.reachable * scale, self.observable / scale
        basis = np.linalg.svd(np.hstack([moved, noticed]), full_matrices=False).U
        lost = _tail_sizes(basis.T @ moved) * _tail_sizes(basis.T @ noticed)
        return _project(recursion, scale, basis, lost > TOLERANCE)

    def for_factors(self, recursion: StateSpaceModel) -> ReducedModel:
        """The fewest states that give every factor, which takes more."""
        scale = 1 / (_row_sizes(self.reachable)[:, None] + TINY)
        basis, sizes, _ = np.linalg.svd(self.reachable * scale, full_matrices=False)
        return _project(recursion, scale, basis, sizes > TOLERANCE)


def square_root(rows: Floats) -> Floats:
    """No more rows than columns, which give every vector the size that these do."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


def _response(order: Ints, decays: list[Floats], feeds: list[Floats]) -> Floats:
    """States that random inputs lead to, on all time scales and after each kind of step."""
    rng = np.random.default_rng(0)
    spread = np.geomspace(1, order.size, 48).astype(int) - 1
    first_of_each = np.unique(order, return_index=True)[1]
    sampled = {*spread, *first_of_each, *(first_of_each + 1)}
    state, samples = np.zeros((decays[0].size, _PROBES)), []
    for step, index in enumerate(order):
        inputs = rng.standard_normal((feeds[index].shape[1], _PROBES))
        state = decays[index][:, None] * state + feeds[index] @ inputs
        if step in sampled:
            samples.append(state.T)
    return square_root(np.vstack(samples)).T / np.sqrt(_PROBES * len(samples))


def _project(
    recursion: StateSpaceModel, scale: Floats, basis: Floats, needed: Bools
) -> ReducedModel:
    """The recursion on the needed columns of `basis`, which are orthonormal in scale · factors."""
    basis = basis[:, : max(np.count_nonzero(needed), 1)]
    expand, contract = basis / scale, (basis * scale).T
    stages, rotations = [], []
    for stage in recursion.stages:
        decay, rotation = np.linalg.eigh(basis.T * stage.decay @ basis)
        read, feed = stage.read @ expand @ rotation, rotation.T @ (contract @ stage.feed)
        stages.append(StepMatrices(read, stage.offsets, decay, feed))
        rotations.append(rotation)
    return ReducedModel(stages, recursion.order, recursion.turns, expand, rotations)


def _row_sizes(matrix: Floats) -> Floats:
    return np.hypot.reduce(matrix, axis=1, initial=0.0)


def _tail_sizes(matrix: Floats) -> Floats:
    """For each row, the size of it and all the later ones together."""
    return np.hypot.accumulate(_row_sizes(matrix)[::-1])[::-1]
