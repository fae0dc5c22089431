"""The tasks that run on a worker, which compute, store and verify a chunk."""

import pickle
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lhdist.engine.old_records import is_outdated
from lhdist.engine.plan import Plan, simulate_chunk
from lhdist.errors import RunError
from lhdist.estimators.sum_tree import Node, SumTree
from lhdist.store.chunks import Chunks
from lhdist.store.groups import read_attrs
from lhdist.store.lease import Lease
from lhdist.store.location import Location
from lhdist.store.records import Record, StoreId
from lhdist.version import SUMS_VERSION


@dataclass(frozen=True, eq=False)
class Outcome:
    """A task's result: the chunk's record, and its arrays if the run has no store."""

    record: Record
    computed: bool
    arrays: dict[str, np.ndarray] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class ChunkTask:
    """Simulates and stores a chunk.

    Running it twice writes the same bits to the same files. Once its run has ended, it can't
    replace a later run's files.
    """

    plan: Plan
    location: Location | None = None
    lease: Lease | None = None

    def __call__(self, chunk: int, finished: bool) -> Outcome:
        """A `finished` chunk is read back, unless its record is damaged, outdated or foreign."""
        if self.location is None or self.lease is None:
            arrays, record = simulate_chunk(self.plan, chunk)
            return Outcome(record, True, arrays)
        chunks = self._chunks
        stored = chunks.record(chunk) if finished else None
        if stored and not is_outdated(self.plan, stored):
            return Outcome(stored, False)
        arrays, record = simulate_chunk(self.plan, chunk)
        chunks.write(chunk, arrays, record, self._check_lease)
        return Outcome(record, True)

    def _check_lease(self) -> None:
        """Raise OSError, so that another worker is tried in case only this one can't see it."""
        assert self.lease is not None
        try:
            self.lease.check()
        except RunError as error:
            raise OSError(str(error)) from None

    @cached_property
    def _chunks(self) -> Chunks:
        """The store's identifier is read once, and before the lease is checked.

        A worker that outlives its run can therefore never write the identifier of the next one.
        """
        assert self.location is not None
        return Chunks(self.location, self.plan.layout, StoreId.of(read_attrs(self.location)))


class Stretch(NamedTuple):
    """Consecutive chunks of one run, which make one task."""

    run: int
    first: int
    finished: list[bool]  # whether the store has each chunk
    merges: bool  # whether the run needs only the total of their sums
    task: bytes | None  # the pickled ChunkTask, unless every worker has it

    @property
    def task_size(self) -> int:
        return len(self.finished)


class StretchOutcome(NamedTuple):
    run: int
    first: int
    chunks: list[Outcome]
    seconds: float


@dataclass(frozen=True, eq=False)
class Batch:
    """Computes stretches. It is sent to every worker, with the `tasks` of some runs by number."""

    tasks: dict[int, ChunkTask]

    def __call__(self, stretch: Stretch) -> StretchOutcome:
        task = pickle.loads(stretch.task) if stretch.task else self.tasks[stretch.run]
        started, tree = time.perf_counter(), SumTree()
        outcomes: list[Outcome] = []
        for chunk, finished in enumerate(stretch.finished, stretch.first):
            outcome = task(chunk, finished)
            if stretch.merges and (record := outcome.record).version == SUMS_VERSION:
                tree.extend(map(Node, *record.spans.T.tolist(), record.sums))
                outcome = _with_sums(outcome, [])
            elif tree.nodes:  # An old record is translated whole, after the sums before it.
                outcomes[-1], tree = _with_sums(outcomes[-1], tree.nodes), SumTree()
            outcomes.append(outcome)
        if tree.nodes:
            outcomes[-1] = _with_sums(outcomes[-1], tree.nodes)
        return StretchOutcome(stretch.run, stretch.first, outcomes, time.perf_counter() - started)


def _with_sums(outcome: Outcome, nodes: list[Node]) -> Outcome:
    spans = np.array([(node.start, node.width) for node in nodes], np.intp).reshape(-1, 2)
    sums = np.array([node.sums for node in nodes])
    return replace(outcome, record=replace(outcome.record, spans=spans, sums=sums))


def chunk_state(runs: Sequence[Chunks], item: tuple[int, int, bool]) -> str:
    """Return "sound", "missing" or "corrupt" for one chunk of one of the runs."""
    run, chunk, finished = item
    if not finished:
        return "missing"
    return "sound" if runs[run].is_sound(chunk) else "corrupt"
