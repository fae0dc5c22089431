"""One pass over a run's paths on a cluster, and the times and strikes that it is asked for."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from datetime import date
from itertools import islice
from typing import Any, TypeAlias, TypeVar

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from lhdist.analysis.source import PathSource
from lhdist.analysis.statistics import ChunkStatistic, Statistic
from lhdist.analysis.task import SumTask
from lhdist.arrays import Floats
from lhdist.errors import InputError
from lhdist.estimators.sum_tree import SumTree
from lhdist.limits import MAX_AMOUNT
from lhdist.parsing.dates import parse_positive_time
from lhdist.parsing.values import Percent, Range, parse_each, parse_number
from lhdist.runtime.connect import connect
from lhdist.runtime.map import ordered_map

Times: TypeAlias = ArrayLike | date | Sequence[float | str | date] | None
Strikes: TypeAlias = ArrayLike | None
Item = TypeVar("Item")

FEW_TIMES = 12
"""The number of times that get exact prices, which are slow, or smiles that weren't asked for."""


@dataclass(frozen=True, eq=False)
class Analysis:
    """An analysis that is ready to run. Creating it raises NotKept if the paths can't serve it.

    The `statistics` are summed over all the paths at the given `times`. Then `finish` is called
    with each statistic's sums as an argument, and returns the result.
    """

    source: PathSource
    times: Floats
    statistics: Sequence[Statistic | ChunkStatistic]
    finish: Callable[..., xr.Dataset]

    def __post_init__(self) -> None:
        self.source.positions(self.times)
        self.source.require_quantities(set().union(*(each.needs for each in self.statistics)))

    def run(self) -> xr.Dataset:
        """Return the result, from a pass of its own."""
        return scan(self.source, [self])[0]


def scan(source: PathSource, analyses: Sequence[Analysis]) -> list[xr.Dataset]:
    """Return the results of several analyses of one source, reading each chunk once.

    The paths stay on the workers, and only their sums come to the client.
    """
    statistics = [
        (statistic, source.positions(analysis.times))
        for analysis in analyses
        for statistic in analysis.statistics
    ]
    task = SumTask(source.reader, source.layout, source.context, statistics)
    trees, chunks = [SumTree() for _ in statistics], source.layout.chunks
    with (
        connect(source.where, chunks) as client,
        closing(ordered_map(client, task, range(chunks), source.check_visible)) as results,
    ):
        for done, result in enumerate(results, start=1):
            for tree, nodes in zip(trees, result, strict=True):
                tree.extend(nodes)
            if source.progress:
                source.progress(done, chunks)
    totals = (tree.total() for tree in trees)
    return [each.finish(*islice(totals, len(each.statistics))) for each in analyses]


def chosen_times(source: PathSource, times: Times) -> Floats:
    """Return the observed times that were asked for, in order. The default is all after 0."""
    if times is None:
        return source.grid.observed[1:]
    today = source.job.market.valuation_date
    wanted = parse_option("times", times, lambda time: parse_positive_time(time, today))
    return source.grid.observed[np.unique(source.positions(wanted))]


def chosen_expiries(source: PathSource, times: Times) -> Floats:
    """Return the times that get a smile: those asked for, or by default a few evenly spaced."""
    chosen = chosen_times(source, times)
    return np.array(spaced(chosen)) if times is None else chosen


def chosen_strikes(strikes: Strikes, usual: Floats, digits: int) -> Floats:
    """Return the strikes in order. The default is `usual`, rounded to significant `digits`."""
    if strikes is None:
        return np.unique([float(f"{strike:.{digits}g}") for strike in usual if strike > 0] or [1.0])
    return np.unique(parse_option("strikes", strikes, _parse_strike))


def spaced(items: Iterable[Item], limit: int = FEW_TIMES) -> list[Item]:
    """Return at most `limit` of the items, evenly spaced and ending with the last."""
    listed = list(items)
    positions = np.linspace(len(listed) - 1, 0, min(limit, len(listed))).round().astype(int)
    return [listed[position] for position in positions[::-1]]


def parse_option(name: str, values: Any, parse: Callable[[Any], float]) -> tuple[float, ...]:
    """Parse one value, a list or an array of values, or a text with commas between them."""
    if isinstance(values, str):
        values = [word.strip() for word in values.split(",")]
    elif hasattr(values, "__array__"):
        values = np.asarray(values).tolist()
    try:
        return parse_each(values, parse)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _parse_strike(value: Any) -> float:
    if isinstance(parse_number(value), Percent):
        raise InputError(f"{value} is a percentage; give the level itself, in points")
    return Range(0, MAX_AMOUNT, above=True).number(value)
