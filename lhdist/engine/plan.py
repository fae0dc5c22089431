"""A job's plan, and the simulation and pricing of one chunk of its paths.

Every worker imports this module, so it imports neither xarray nor the job reader.
"""

import time
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg  # noqa: F401  (its BLAS can be limited to one thread only once it is loaded)

from lhdist.arrays import Floats
from lhdist.errors import RunError
from lhdist.estimators.book import BookEstimator
from lhdist.estimators.sum_tree import Node, SumTree
from lhdist.instruments.paths import Paths, PricingContext
from lhdist.model.grid import Grid
from lhdist.model.spot import StepPaths
from lhdist.schemes.base import GUARDS
from lhdist.schemes.simulator import BLOCK, FLOORED, Block, Simulator, block_stream
from lhdist.store.layout import Layout
from lhdist.store.records import Record
from lhdist.version import SUMS_VERSION

_KEPT_BYTES = 2**24
_FIRST_CHECKED, _CHECKED_EVERY = 16, 32  # The sentinels are priced on these blocks alone.


@dataclass(frozen=True, eq=False)
class Plan:
    """Everything that a worker needs to simulate and price a block.

    The first of the `variants` is the job itself, and the others are the bumped jobs of its Greeks.
    The `sentinels` are the options of the self-check. Under a tolerance, the `coarse` plan prices
    the rows that have no exact price once more, on a coarser grid, in every second block.
    """

    seed: int
    layout: Layout
    grid: Grid
    book: BookEstimator
    variants: list[tuple[Simulator, PricingContext]]
    warnings: list[str]
    custom_times: list[float]
    sentinels: BookEstimator | None = None
    coarse: "Plan | None" = None

    def simulate(self, index: int, paths: int = BLOCK) -> tuple[Block, list[Paths]]:
        """Return the job's block number `index`, and the paths of each variant on its draws."""
        kept, priced = self.layout.quantities, self.book.needs
        checked = self.sentinels.needs if self.sentinels and _is_checked(index) else ()
        blocks: list[Block] = []
        views = []
        for simulator, context in self.variants:
            block = simulator.simulate(
                block_stream(self.seed, index),
                paths,
                growth="spot" in priced or ("spot" in kept and not blocks),
                factors=self.layout.factors > 0 and not blocks,
                wanted=priced if blocks else {*priced, *kept, *checked},
                stepped_times=int(context.index(self.book.watched_until)),
            )
            blocks.append(block)
            values = block.values
            if "growth" in values:
                values["spot"] = values.pop("growth")
                values["spot"] *= context.market.forward(context.times)[:, None]
            views.append(Paths(context, values, floor_biases(block.excess), self._steps_of(block)))
        return blocks[0], views

    def replay_steps(self, index: int, paths: int, until: float) -> StepPaths | None:
        """Return a block's paths on every step up to an observed time. No store keeps those."""
        simulator, context = self.variants[0]
        stream, last = block_stream(self.seed, index), int(context.index(until))
        return simulator.simulate(stream, paths, wanted=(), stepped_times=last).steps

    def _steps_of(self, block: Block) -> StepPaths | None:
        """Return a block's steps under the job's own times, which a variant's clock has moved."""
        if block.steps is None:
            return None
        return replace(block.steps, times=self.grid.times[: block.steps.times.size])

    def resized(self, **sizes: int) -> "Plan":
        return replace(self, layout=replace(self.layout, **sizes))  # type: ignore[arg-type]


def _is_checked(block: int) -> bool:
    return block < _FIRST_CHECKED or not block % _CHECKED_EVERY


def floor_biases(excess: Floats) -> dict[str, Floats]:
    """Return the floors' biases by the name of their quantity."""
    return dict(zip(FLOORED, excess, strict=True))


def simulate_chunk(plan: Plan, chunk: int) -> tuple[dict[str, np.ndarray], Record]:
    """Return the arrays to keep, each [quantity or factor, time, path], and the chunk's record."""
    started = time.thread_time()
    _keep_freed_memory()
    layout, rows = plan.layout, plan.layout.rows(chunk)
    arrays = {
        name: np.empty((width, len(layout.times), len(rows)), layout.dtype)
        for name, (_, width) in layout.arrays.items()
    }
    tree, events, excess = SumTree(), np.zeros((len(layout.times), len(GUARDS)), np.intp), []
    sentinel_sums, coarse_sums = [], []
    for start in range(0, len(rows), BLOCK):
        index, place = (rows.start + start) // BLOCK, slice(start, start + BLOCK)
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            block, views = plan.simulate(index, len(rows[place]))
            sums = plan.book.sums(views)
            if (check := plan.sentinels) and _is_checked(index):
                sentinel_sums.append(check.sums([replace(views[0], context=check.context)]))
            if (coarse := plan.coarse) and index % 2 == 0:
                coarse_sums.append(coarse.book.sums(coarse.simulate(index, len(rows[place]))[1]))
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
        del block, views, values  # A worker should never hold two blocks at once.
    spans = np.array([(node.start, node.width) for node in tree.nodes])
    sums = np.array([node.sums for node in tree.nodes])
    checked, compared = (
        np.sum(each, axis=0) if each else np.empty(0) for each in (sentinel_sums, coarse_sums)
    )
    seconds = time.thread_time() - started
    record = Record(spans, sums, events, np.array(excess), seconds, checked, compared, SUMS_VERSION)
    return arrays, record


def _keep_freed_memory() -> None:
    """Have the C library reuse a block's temporary arrays, which saves a page fault for each page.

    glibc returns freed memory to the system unless it has once freed an array that was larger.
    """
    np.empty(_KEPT_BYTES, np.uint8)


def _check_finite(block: int, *arrays: np.ndarray) -> None:
    if not all(np.isfinite(array).all() for array in arrays):
        raise RunError(
            f"the simulation diverged: block {block} holds numbers that are not finite. "
            "Shorten simulation.step, and check the size of the model's parameters."
        )
