"""The [sweep] table: lists of values for keys of the model and the market."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

from lhdist.errors import InputError
from lhdist.job.keys import MEANT_BY
from lhdist.job.reading import Reading, shown, suggestion
from lhdist.job.values import parse_list, parse_number
from lhdist.limits import MAX_SCENARIOS

Sweep = dict[str, tuple[float, ...]]

_MODEL_KEYS = ("v0", "theta", "mean_reversion", "vol_of_vol", "rho", "hurst", "factors", "ratio")
_FULL_KEYS = {
    **{key: f"model.{key}" for key in _MODEL_KEYS},
    **{key: f"market.{key}" for key in ("spot", "rate", "dividend")},
}


def full_key(key: str) -> str:
    """A key with its table's name: model.rho for rho."""
    return _FULL_KEYS.get(key, key)


def flattened(table: Mapping[Any, Any]) -> list[tuple[str, Any]]:
    """The entries of a table and of the tables in it, under dotted keys."""
    entries: list[tuple[str, Any]] = []
    for key, value in table.items():
        if isinstance(value, Mapping) and value:
            entries += [(f"{key}.{inner}", item) for inner, item in value.items()]
        else:
            entries.append((str(key), value))
    return entries


def read_sweep(table: Mapping[str, Any], reading: Reading) -> Sweep:
    """The sound lists by full key. Their values are checked as part of each scenario."""
    sweep: Sweep = {}
    for key, values in flattened(table):
        with reading.at(reading.place(f"sweep.{key}")):
            if full_key(key) in sweep:
                raise InputError(f"{full_key(key)} is swept twice; keep one list")
            sweep[_swept_key(key)] = _swept_values(values)
    count = math.prod(map(len, sweep.values()))
    if count > MAX_SCENARIOS:
        problem = f"{count:,} scenarios are past the limit of {MAX_SCENARIOS:,}; shorten the lists"
        reading.fault(reading.place("sweep"), problem)
        return {key: values[:1] for key, values in sweep.items()}
    return sweep


def combinations(sweep: Sweep) -> Iterator[dict[str, float]]:
    """The values of each scenario, with the last key changing fastest."""
    for values in itertools.product(*sweep.values()):
        yield dict(zip(sweep, values, strict=True))


def _swept_key(key: str) -> str:
    if full_key(key) in _FULL_KEYS.values():
        return full_key(key)
    word = key.rpartition(".")[2].lower()
    remedy = suggestion(MEANT_BY.get(word, word), _FULL_KEYS)
    raise InputError(f"only numbers of the model and the market can be swept; {remedy}")


def _swept_values(values: Any) -> tuple[float, ...]:
    numbers = parse_list(values, parse_number)
    for lower, upper in itertools.pairwise(sorted(numbers)):
        if lower == upper:
            raise InputError(f"{shown(lower)} is listed twice; list it once")
    return numbers
