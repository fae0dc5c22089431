"""One pass over a run's paths on a cluster, a chunk at a time."""

from collections.abc import Collection, Sequence
from contextlib import closing
from datetime import timedelta

import numpy as np
from numpy.typing import ArrayLike

from lhdist.analysis.source import Source
from lhdist.analysis.tasks import Statistic, Summing
from lhdist.arrays import Floats, Ints
from lhdist.errors import InputError
from lhdist.estimators.sum_tree import SumTree
from lhdist.job.spec import Job
from lhdist.model.grid import SAME_TIME, locate
from lhdist.runtime.connect import connect
from lhdist.runtime.map import ordered_map


class NotKept(InputError):
    """The run didn't keep what a question needs."""


def scan(source: Source, times: ArrayLike, statistics: Sequence[Statistic]) -> list[Floats]:
    """Each statistic's sums over all the paths, read at `times`. Only sums come to the client."""
    positions, count = require_times(source, times), source.layout.chunks
    work = Summing(
        source.reader, source.layout, positions, source.setting.at(positions), statistics
    )
    require_quantities(source, work.needs)
    trees = [SumTree() for _ in statistics]
    with (
        connect(source.where, count) as client,
        closing(ordered_map(client, work, range(count), source.check_visible)) as results,
    ):
        for done, result in enumerate(results, start=1):
            for tree, nodes in zip(trees, result, strict=True):
                tree.extend(nodes)
            if source.progress:
                source.progress(done, count)
    return [tree.total() for tree in trees]


def require_quantities(source: Source, wanted: Collection[str], remedy: str = "") -> None:
    stored = source.layout.quantities
    if missing := sorted(set(wanted) - set(stored)):
        has = f"it has {', '.join(stored)}" if stored else "it keeps no paths"
        fix = "add them to store.quantities" if stored else "set store.keep_paths = true"
        raise NotKept(
            f"{source.name} lacks {', '.join(missing)}: {has}. "
            f"Run the job into a new store and {fix}{remedy}."
        )


def require_times(source: Source, wanted: ArrayLike) -> Ints:
    """The positions of `wanted` in the run's times. Nothing is ever interpolated."""
    times, wanted = source.grid.observed, np.asarray(wanted, float)
    positions = locate(times, wanted)
    if (positions < 0).any():
        raise NotKept(
            f"{source.name} has no paths at time {_listed(source, wanted[positions < 0], 10)}. "
            f"It has {_listed(source, times, 120)}. Use those, or run the job into a new store "
            "with the missing times in simulation.observe."
        )
    return positions


def its_date(time: float, job: Job) -> str:
    """Such as " (2027-01-15)", or nothing if the time isn't a whole number of days from a date."""
    today, days = job.market.valuation_date, round(365 * time)
    return f" ({today + timedelta(days)})" if today and abs(time - days / 365) < SAME_TIME else ""


def _listed(source: Source, times: Floats, most: int) -> str:
    """Times with enough digits to be typed back in."""
    texts = [f"{time:.12g}{its_date(time, source.job)}" for time in times[:most]]
    return ", ".join(texts) + (f" and {times.size - most:,} more" if times.size > most else "")
