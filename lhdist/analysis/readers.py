"""How a worker gets a chunk's paths. This module stays light, since every worker imports it."""

from collections.abc import Set
from dataclasses import dataclass

import numpy as np

from lhdist.arrays import Floats, Ints
from lhdist.engine.chunk import simulate_chunk
from lhdist.engine.plan import Plan
from lhdist.schemes.simulator import BLOCK, FLOORED
from lhdist.store.chunks import Chunks

Reading = tuple[dict[str, Floats], Floats]
"""Quantities by name, each [time, path], and what floors added: [block, floored quantity, time]."""


@dataclass(frozen=True, eq=False)
class FromStore:
    """`times` are positions in the run's times. With `loadings`, "factors" is Σ loading_n U_n."""

    chunks: Chunks

    def read(
        self, chunk: int, names: Set[str], times: Ints, loadings: Floats | None = None
    ) -> Reading:
        record = self.chunks.record(chunk)
        if record is None:
            raise self.chunks.damaged(chunk)
        values = self.chunks.read(chunk, names, times) if names else {}
        if loadings is not None:
            values["factors"] = self.chunks.combine_factors(chunk, loadings, times)
        return values, record.excess[..., times]


@dataclass(frozen=True, eq=False)
class FromSeed:
    """Draws a chunk again, for a run with no store: its dataset lacks what the floors added."""

    plan: Plan

    def read(
        self, chunk: int, names: Set[str], times: Ints, loadings: Floats | None = None
    ) -> Reading:
        arrays, record = simulate_chunk(self.plan, chunk)
        kept = self.plan.layout.quantities
        values = {name: arrays["paths"][kept.index(name), times].astype(float) for name in names}
        if loadings is not None:
            values["factors"] = np.tensordot(loadings, arrays["factors"][:, times], 1)
        return values, record.excess[..., times]


@dataclass(frozen=True, eq=False)
class OtherWindow:
    """Gives the "vix" of another window, and its square before the floor as "vix_squared"."""

    reader: FromStore | FromSeed
    loadings: Floats
    levels: Floats

    def read(self, chunk: int, names: Set[str], times: Ints) -> Reading:
        values, excess = self.reader.read(chunk, names - {"vix"}, times, self.loadings)
        square = values.pop("factors") + self.levels[times, None]
        for block, added in enumerate(excess[:, FLOORED.index("vix_squared")]):
            added[:] = -np.minimum(square[:, block * BLOCK : (block + 1) * BLOCK], 0).mean(axis=1)
        return values | {"vix_squared": square, "vix": 100 * np.sqrt(square.clip(0))}, excess


Reader = FromStore | FromSeed | OtherWindow
