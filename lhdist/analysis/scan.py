"""One pass over a run's paths on a cluster, and the choice of its times and strikes."""

from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import closing
from datetime import date, timedelta
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from lhdist.analysis.source import PathSource
from lhdist.analysis.task import Statistic, Summing
from lhdist.arrays import Floats, Ints
from lhdist.errors import InputError
from lhdist.estimators.sum_tree import SumTree
from lhdist.job.spec import Job
from lhdist.limits import MAX_AMOUNT
from lhdist.model.grid import SAME_TIME, locate
from lhdist.parsing.dates import parse_positive_time
from lhdist.parsing.values import Percent, Range, parse_each, parse_number
from lhdist.runtime.connect import connect
from lhdist.runtime.map import ordered_map


class NotKept(InputError):
    """The run didn't keep what a question needs."""


def scan(source: PathSource, times: ArrayLike, statistics: Sequence[Statistic]) -> list[Floats]:
    """Each statistic's sums over all the paths, read at `times`. Only sums come to the client."""
    positions, count = require_times(source, times), source.layout.chunks
    work = Summing(
        source.reader, source.layout, positions, source.context.at(positions), statistics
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


def require_quantities(source: PathSource, wanted: Collection[str], remedy: str = "") -> None:
    stored = source.layout.quantities
    if missing := sorted(set(wanted) - set(stored)):
        has = f"it has {', '.join(stored)}" if stored else "it keeps no paths"
        fix = "add them to store.quantities" if stored else "set store.keep_paths = true"
        raise NotKept(
            f"{source.name} lacks {', '.join(missing)}: {has}. "
            f"Run the job into a new store and {fix}{remedy}."
        )


def require_times(source: PathSource, wanted: ArrayLike) -> Ints:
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


def _listed(source: PathSource, times: Floats, most: int) -> str:
    """Times with enough digits to be typed back in."""
    texts = [f"{time:.12g}{its_date(time, source.job)}" for time in times[:most]]
    return ", ".join(texts) + (f" and {times.size - most:,} more" if times.size > most else "")


Times: TypeAlias = ArrayLike | date | Sequence[float | str | date] | None
Strikes: TypeAlias = ArrayLike | None
Item = TypeVar("Item")

FEW_TIMES = 12
"""How many times get what is slow or bulky: exact prices, and smiles that nobody asked for."""


def chosen_times(source: PathSource, times: Times) -> Floats:
    """Some of the run's own times, in order: by default, all after 0."""
    if times is None:
        return source.grid.observed[1:]
    today = source.job.market.valuation_date
    wanted = parse_option("times", times, lambda time: parse_positive_time(time, today))
    return source.grid.observed[np.unique(require_times(source, wanted))]


def chosen_strikes(strikes: Strikes, usual: Floats, digits: int) -> Floats:
    """The strikes in order: by default, the `usual` ones to so many significant digits."""
    if strikes is None:
        return np.unique([float(f"{strike:.{digits}g}") for strike in usual if strike > 0] or [1.0])
    return np.unique(parse_option("strikes", strikes, _strike))


def spaced(items: Iterable[Item], most: int = FEW_TIMES) -> list[Item]:
    """At most so many of the items, evenly spaced and ending with the last."""
    listed = list(items)
    positions = np.linspace(len(listed) - 1, 0, min(most, len(listed))).round().astype(int)
    return [listed[position] for position in positions[::-1]]


def parse_option(name: str, values: Any, parse: Callable[[Any], float]) -> tuple[float, ...]:
    """One value, a list or an array of them, or a text with commas between them."""
    if isinstance(values, str):
        values = [word.strip() for word in values.split(",")]
    elif hasattr(values, "__array__"):
        values = np.asarray(values).tolist()
    try:
        return parse_each(values, parse)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _strike(value: Any) -> float:
    if isinstance(parse_number(value), Percent):
        raise InputError(f"{value} is a percentage; give the level itself, in points")
    return Range(0, MAX_AMOUNT, above=True).number(value)
