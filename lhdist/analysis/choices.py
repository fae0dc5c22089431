"""The times and strikes at which a question is put."""

from collections.abc import Callable, Iterable, Sequence
from datetime import date
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from lhdist.analysis.scan import require_times
from lhdist.analysis.source import Source
from lhdist.arrays import Floats
from lhdist.errors import InputError
from lhdist.job.times import parse_positive_time
from lhdist.job.values import Percent, Range, parse_each, parse_number
from lhdist.limits import MAX_AMOUNT

Times: TypeAlias = ArrayLike | date | Sequence[float | str | date] | None
Strikes: TypeAlias = ArrayLike | None
Item = TypeVar("Item")

FEW_TIMES = 12
"""How many times get what is slow or bulky: exact prices, and smiles that nobody asked for."""


def chosen_times(source: Source, times: Times) -> Floats:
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
