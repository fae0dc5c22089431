"""The task that a worker runs: simulate one chunk, store it, and return its statistics."""

import time
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lhdist.engine.plan import Plan
from lhdist.errors import RunError
from lhdist.estimators.sum_tree import Node, SumTree
from lhdist.schemes.base import EVENTS
from lhdist.schemes.simulator import BLOCK
from lhdist.store.chunks import Chunks
from lhdist.store.groups import read_attrs
from lhdist.store.lease import Lease
from lhdist.store.location import Location
from lhdist.store.records import Record, StoreId


@dataclass(frozen=True, eq=False)
class Outcome:
    """A chunk's record, and its arrays if there is no store to take them."""

    record: Record
    computed: bool
    arrays: dict[str, np.ndarray] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class ChunkTask:
    """Running a chunk twice is harmless: it writes the same bits to files of its own."""

    plan: Plan
    location: Location | None = None
    lease: Lease | None = None

    def __call__(self, chunk: int, finished: bool) -> Outcome:
        """A `finished` chunk is computed only if its record is damaged or another job's."""
        if self.location is None or self.lease is None:
            arrays, record = simulate_chunk(self.plan, chunk)
            return Outcome(record, True, arrays)
        chunks = self._chunks
        if finished and (stored := chunks.record(chunk)):
            return Outcome(stored, False)
        arrays, record = simulate_chunk(self.plan, chunk)
        self.lease.check()
        chunks.write(chunk, arrays, record)
        return Outcome(record, True)

    @cached_property
    def _chunks(self) -> Chunks:
        """The store's identifier is read once, and before the lease is checked.

        A worker that outlives its run can therefore never write the identifier of the next one.
        """
        assert self.location is not None
        return Chunks(self.location, self.plan.layout, StoreId.of(read_attrs(self.location)))


@dataclass(frozen=True, eq=False)
class Batch:
    """The tasks of several runs, which travel to a worker together."""

    tasks: list[ChunkTask]

    def __call__(self, item: tuple[int, int, bool]) -> tuple[int, int, Outcome]:
        run, chunk, finished = item
        return run, chunk, self.tasks[run](chunk, finished)


def simulate_chunk(plan: Plan, chunk: int) -> tuple[dict[str, np.ndarray], Record]:
    """The arrays to keep, each [quantity or factor, time, path], and the chunk's record."""
    started = time.thread_time()
    layout, rows = plan.layout, plan.layout.rows(chunk)
    arrays = {
        name: np.empty((width, len(layout.times), len(rows)), layout.dtype)
        for name, (_, width) in layout.arrays.items()
    }
    tree, events, excess = SumTree(), np.zeros((len(layout.times), len(EVENTS)), np.intp), []
    for start in range(0, len(rows), BLOCK):
        index, place = (rows.start + start) // BLOCK, slice(start, start + BLOCK)
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            block, views = plan.simulate(index, len(rows[place]))
            sums = plan.book.sums(views)
        values = views[0].values
        _check_finite(index, sums, *(array[-1] for array in values.values()))
        tree.extend([Node(index, 1, sums)])
        events += block.events
        for row, name in enumerate(layout.quantities):
            arrays["paths"][row, :, place] = values[name]
        if layout.factors:
            arrays["factors"][:, :, place] = values["factors"].swapaxes(0, 1)
        if arrays:
            excess.append(block.excess)
    spans = np.array([(node.start, node.width) for node in tree.nodes])
    sums = np.array([node.sums for node in tree.nodes])
    return arrays, Record(spans, sums, events, np.array(excess), time.thread_time() - started)


def _check_finite(block: int, *arrays: np.ndarray) -> None:
    if not all(np.isfinite(array).all() for array in arrays):
        raise RunError(
            f"the simulation diverged: block {block} holds numbers that are not finite. "
            "Shorten simulation.step, and check the size of the model's parameters."
        )
