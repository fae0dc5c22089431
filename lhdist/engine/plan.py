"""A job made ready to run. Every worker imports this, so it knows nothing of job files."""

from dataclasses import dataclass, replace

from lhdist.arrays import Floats
from lhdist.estimators.book import BookEstimator
from lhdist.instruments.paths import Paths, PricingContext
from lhdist.model.grid import Grid
from lhdist.schemes.simulator import BLOCK, FLOORED, Block, Simulator, block_stream
from lhdist.store.layout import Layout

RECIPE = 1
"""Rises whenever a release changes what a seed draws or what a record's sums mean, so that the two
kinds of chunk are never mixed. Rounding, and errors within the reduction's tolerance, don't count.
"""


@dataclass(frozen=True, eq=False)
class Plan:
    """What a worker needs. The `variants` are the job's own and then the Greeks' bumped ones."""

    seed: int
    layout: Layout
    grid: Grid
    book: BookEstimator
    variants: list[tuple[Simulator, PricingContext]]
    warnings: list[str]
    custom_times: list[float]

    def simulate(self, index: int, paths: int = BLOCK) -> tuple[Block, list[Paths]]:
        """One block of the job itself, and each variant's view of its paths."""
        kept, priced = self.layout.quantities, self.book.needs
        blocks: dict[Simulator, Block] = {}
        views = []
        for simulator, setting in self.variants:
            if simulator not in blocks:  # a bump of the spot shares the job's paths
                blocks[simulator] = simulator.simulate(
                    block_stream(self.seed, index),
                    paths,
                    growth="spot" in priced or ("spot" in kept and not blocks),
                    factors=self.layout.factors > 0 and not blocks,
                )
            values = dict(blocks[simulator].values)
            if "growth" in values:
                forward = setting.market.forward(setting.times)
                values["spot"] = values.pop("growth") * forward[:, None]
            views.append(Paths(setting, values, name_excess(blocks[simulator].excess)))
        return blocks[self.variants[0][0]], views

    def resized(self, **sizes: int) -> "Plan":
        return replace(self, layout=replace(self.layout, **sizes))  # type: ignore[arg-type]


def name_excess(excess: Floats) -> dict[str, Floats]:
    return dict(zip(FLOORED, excess, strict=True))
