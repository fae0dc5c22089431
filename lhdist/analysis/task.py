"""The task that a worker runs on a chunk of paths: read it once, and sum statistics over it.

Workers import this module, so it imports neither xarray nor the job reader.
"""

import sys
from collections.abc import Sequence, Set
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from lhdist.analysis.statistics import ChunkStatistic, Statistic
from lhdist.arrays import Floats, Ints
from lhdist.engine.plan import Plan, floor_biases, simulate_chunk
from lhdist.errors import InputError
from lhdist.estimators.sum_tree import Node, SumTree
from lhdist.instruments.paths import Paths, PricingContext
from lhdist.model.spot import StepPaths
from lhdist.schemes.simulator import BLOCK, FLOORED
from lhdist.store.chunks import Chunks
from lhdist.store.layout import Layout

ChunkData = tuple[dict[str, Floats], Floats]
"""The quantities by name, each of shape [time, path], and the amount by which flooring at zero
raised each block's means, of shape [block, floored quantity, time]."""

VIX_QUANTITIES = ("vix", "vix_squared")

_KEPT_STEPS = 16  # blocks, which the rungs of a ladder share


@dataclass(frozen=True, eq=False)
class FromStore:
    """Reads a chunk from a store. The `plan` is for what no store keeps, and needs no book."""

    chunks: Chunks
    plan: Plan

    def read(
        self, chunk: int, names: Set[str], times: Ints, loadings: Floats | None = None
    ) -> ChunkData:
        """Return the named quantities at `times`, which are positions among the observed times.

        With `loadings`, the result also holds "factors", which is Σ loading_n U_n.
        """
        record = self.chunks.record(chunk)
        if record is None:
            raise self.chunks.damaged(chunk)
        values = self.chunks.read(chunk, names, times) if names else {}
        if loadings is not None:
            values["factors"] = self.chunks.combine_factors(chunk, loadings, times)
        return values, record.excess[..., times]


@dataclass(frozen=True, eq=False)
class FromSeed:
    """Simulates a chunk again, for a run with no store, whose dataset lacks the floors' bias."""

    plan: Plan

    def read(
        self, chunk: int, names: Set[str], times: Ints, loadings: Floats | None = None
    ) -> ChunkData:
        """Return what `FromStore.read` would."""
        arrays, record = simulate_chunk(self.plan, chunk)
        kept = self.plan.layout.quantities
        values = {name: arrays["paths"][kept.index(name), times].astype(float) for name in names}
        if loadings is not None:
            values["factors"] = np.tensordot(loadings, arrays["factors"][:, times], 1)
        return values, record.excess[..., times]


@dataclass(frozen=True, eq=False)
class VixFromFactors:
    """Computes the VIX of any window from the factors U, as VIX² = level + Σ loading_n U_n.

    It also gives "vix_squared", which is that sum before it is floored at zero.
    """

    reader: FromStore | FromSeed
    loadings: Floats
    levels: Floats

    @property
    def plan(self) -> Plan:
        return self.reader.plan

    def read(self, chunk: int, names: Set[str], times: Ints) -> ChunkData:
        values, bias = self.reader.read(chunk, names - {*VIX_QUANTITIES}, times, self.loadings)
        square = values.pop("factors") + self.levels[times, None]
        for block, added in enumerate(bias[:, FLOORED.index("vix_squared")]):
            added[:] = -np.minimum(square[:, block * BLOCK : (block + 1) * BLOCK], 0).mean(axis=1)
        return values | {"vix_squared": square, "vix": 100 * np.sqrt(square.clip(0))}, bias


Reader = FromStore | FromSeed | VixFromFactors


@dataclass(frozen=True, eq=False)
class SumTask:
    """Sums each statistic over one chunk.

    Each statistic comes with the positions, among the observed times, of the times that it reads.
    """

    reader: Reader
    layout: Layout
    context: PricingContext
    statistics: Sequence[tuple[Statistic | ChunkStatistic, Ints]]

    def __call__(self, chunk: int) -> list[list[Node]]:
        rows = self.layout.rows(chunk)
        first = rows.start // BLOCK
        active = [(each, times) for each, times in self.statistics if _blocks(each) > first]
        if not active:
            return [[] for _ in self.statistics]
        names = set().union(*(statistic.needs for statistic, _ in active))
        read = np.unique(np.concatenate([times for _, times in active]))
        values, biases = self.reader.read(chunk, names, read)
        sizes = np.diff(rows[::BLOCK], append=rows.stop)
        whole = Paths(self.context.at(read), values, floor_biases(np.average(biases, 0, sizes)))

        until = max(getattr(statistic, "watched_until", 0.0) for statistic, _ in active)

        @lru_cache(maxsize=_KEPT_STEPS)
        def steps(offset: int) -> StepPaths | None:
            replayed = self.reader.plan.replay_steps(first + offset, int(sizes[offset]), until)
            _check_replay(replayed, whole, offset, until)
            return replayed

        def nodes(statistic: Statistic | ChunkStatistic, times: Ints) -> list[Node]:
            if isinstance(statistic, ChunkStatistic):
                return [Node(chunk, 1, statistic.chunk_sums(whole))]
            tree, context, wanted = SumTree(), self.context.at(times), np.searchsorted(read, times)
            for offset, bias in enumerate(biases[: max(_blocks(statistic) - first, 0)]):
                columns = slice(offset * BLOCK, (offset + 1) * BLOCK)
                block = {name: values[name][wanted, columns] for name in statistic.needs}
                paths = Paths(context, block, floor_biases(bias[:, wanted]))
                if getattr(statistic, "watched_until", 0.0):
                    paths = replace(paths, steps=steps(offset))
                tree.extend([Node(first + offset, 1, statistic.sums([paths]))])
            return tree.nodes

        return [nodes(statistic, times) for statistic, times in self.statistics]


def _check_replay(steps: StepPaths | None, chunk: Paths, block: int, time: float) -> None:
    """Refuse steps that were drawn again from the seed, unless they lead to the stored spots."""
    assert steps is not None
    stored = chunk.spot(time)[block * BLOCK : (block + 1) * BLOCK]
    drawn = chunk.context.market.forward(time) * np.exp(steps.log_growth[-1])
    if np.isclose(drawn, stored, rtol=1e-3).mean() < 0.99:
        raise InputError(
            "a continuous barrier needs the steps between the stored times, and the store's seed "
            "no longer draws its paths. Price the barrier with `lhdist run`."
        )


def _blocks(statistic: Statistic | ChunkStatistic) -> int:
    """Return how many of the run's first blocks the statistic is given."""
    return getattr(statistic, "blocks", sys.maxsize)
