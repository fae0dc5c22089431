"""The [store] table."""

from typing import Annotated, Any

from lhdist.errors import InputError
from lhdist.instruments.paths import QUANTITIES
from lhdist.job.section import Flag, Section, read_by
from lhdist.parsing.values import parse_choice, parse_list


def _quantities(value: Any) -> tuple[str, ...]:
    names = value.split(",") if isinstance(value, str) else value
    quantities = parse_list(names, lambda name: parse_choice(name, QUANTITIES))
    if repeated := [name for name in QUANTITIES if quantities.count(name) > 1]:
        raise InputError(f"{repeated[0]} is listed twice; list it once")
    return quantities


class StoreSpec(Section):
    """What a run keeps beside its prices."""

    keep_paths: Flag = True
    quantities: Annotated[tuple[str, ...], read_by(_quantities)] = QUANTITIES
    factors: Flag = False
    dtype: Annotated[str, read_by(parse_choice, ("float64", "float32"))] = "float64"
