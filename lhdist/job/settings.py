"""The keys of a job, and the checking of its settings in every scenario of its sweep."""

import itertools
import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from pydantic import ValidationError

from lhdist.errors import InputError
from lhdist.instruments.terms import Instrument
from lhdist.job.curves import Quotes
from lhdist.job.market import MarketSpec
from lhdist.job.model import JUMP_KEYS, ModelSpec
from lhdist.job.section import Section, StoreSpec
from lhdist.job.settlement import MORNING
from lhdist.job.simulation import SimulationSpec
from lhdist.job.table_keys import read_table_keys
from lhdist.limits import MAX_SCENARIOS
from lhdist.parsing.context import ParseContext, display, nearest, suggestion
from lhdist.parsing.dates import parse_date
from lhdist.parsing.toml_file import flattened
from lhdist.parsing.values import Percent, parse_list, parse_number

Sweep = dict[str, tuple[float, ...]]

SECTIONS: dict[str, type[Section]] = {
    "model": ModelSpec,
    "market": MarketSpec,
    "simulation": SimulationSpec,
    "store": StoreSpec,
}
TOP = ""
KEYS = {
    TOP: (*SECTIONS, "instrument", "book", "sweep", "where", "columns", "ignore_columns"),
    **{name: tuple(section.model_fields) for name, section in SECTIONS.items()},
    "instrument": (*Instrument.declared_terms(), MORNING),
}

_OTHER_NAMES = {
    "mean_reversion": ("kappa", "lambda", "κ", "λ"),
    "vol_of_vol": ("sigma", "nu", "eta", "xi", "volvol", "σ", "ν"),
    "rho": ("correlation", "ρ"),
    "hurst": ("h",),
    "factors": ("n",),
    "jump_vol_of_vol": ("jumps", "jump_intensity", "jump_rate", "jump_vol"),
    "jump_size": ("jump_mean", "jump_scale"),
    "jump_leverage": ("jump_correlation", "jump_rho"),
    "variance_floor": ("floor", "min_variance"),
    "leverage": ("leverage_function", "local_vol"),
    "spot": ("s0",),
    "rate": ("r",),
    "dividend": ("q", "dividend_yield", "cash_dividends"),
    "history": ("closes",),
    "step": ("dt",),
    "expiry": ("maturity", "tenor", "t"),
    "strike": ("k",),
    MORNING: ("settlement", "morning_settlement"),
    "quantity": ("qty", "notional"),
}
_MEANT_BY = {other: key for key, others in _OTHER_NAMES.items() for other in others}


_MODEL_KEYS: tuple[str, ...] = (
    "v0",
    "theta",
    "mean_reversion",
    "vol_of_vol",
    "rho",
    "hurst",
    "factors",
    "ratio",
)
_MODEL_KEYS += (*JUMP_KEYS, "variance_floor")
_SWEEPABLE = {
    **{key: f"model.{key}" for key in _MODEL_KEYS},
    **{key: f"market.{key}" for key in ("spot", "rate", "dividend")},
}


def read_settings(tables: Mapping[str, Any], context: ParseContext) -> dict[str, Any]:
    """Return the sections and the sweep by name, with None for a section that has errors.

    This also sets the context's valuation date and how it reads tables.
    """
    check_top_level_keys(tables, context)
    read_table_keys(tables, context)
    given = {name: _given(tables, name, context) for name in (*SECTIONS, "sweep")}
    with suppress(InputError):  # A bad date is reported with the rest of its table.
        context.valuation_date = parse_date(given["market"].get("valuation_date"))
    sweep = _read_sweep(given["sweep"], given["market"].get("spot"), context)
    sections = {name: _swept_section(name, given[name], sweep, context) for name in SECTIONS}
    return {**sections, "sweep": sweep}


def check_top_level_keys(tables: Mapping[str, Any], context: ParseContext) -> None:
    for key in tables:
        if key not in KEYS[TOP]:
            context.add_error(context.place(key), unknown_key(key, TOP))


def unknown_key(key: object, table: str) -> str:
    """Return the error for a key that `table` doesn't have, suggesting what was meant."""
    word = _MEANT_BY.get(str(key).lower(), str(key).lower())
    homes = {name: home for home, names in reversed(KEYS.items()) for name in names}
    meant = word if word in homes else nearest(word, KEYS[table]) or nearest(word, homes)
    if meant is None or meant in KEYS[table]:
        return f"this key is unknown; {suggestion(word, KEYS[table])}"
    if homes[meant] == TOP:
        return f"this key is unknown here; {meant} belongs at the top of the file, before any table"
    return f"this key is unknown here; did you mean {homes[meant]}.{meant}?"


def _given(tables: Mapping[str, Any], name: str, context: ParseContext) -> dict[str, Any]:
    """Return the keys of one table that have a value."""
    table = tables.get(name)
    if isinstance(table, Mapping):
        return {str(key): value for key, value in table.items() if value is not None}
    if table is not None:
        problem = f"{display(table)} is not a table; write one [{name}]"
        context.add_error(context.place(name), problem)
    return {}


def _swept_section(
    name: str, given: dict[str, Any], sweep: Sweep, context: ParseContext
) -> Section | None:
    """Check a section in each scenario. A key that is only swept takes its first value."""
    prefix = f"{name}."
    swept = {key.removeprefix(prefix): sweep[key] for key in sweep if key.startswith(prefix)}
    section = _section(name, {key: values[0] for key, values in swept.items()} | given, context)
    if section is None or not swept:
        return section
    base = {key: value for key, value in section if value is not None}
    for key in swept:
        if isinstance(base[key], Quotes):
            problem = f"a sweep of flat values would replace the curve of {prefix}{key}; drop one"
            context.add_error(context.place(f"sweep.{key}"), problem)
    for values in combinations(swept):
        _section(name, base | values, context, within="sweep.")
    return section


def _section(
    name: str, given: dict[str, Any], context: ParseContext, within: str = ""
) -> Section | None:
    errors: list[tuple[tuple[Any, ...], object]] = []
    section = None
    try:
        section = SECTIONS[name].model_validate(given, context=context)
    except ValidationError as invalid:
        errors += [(error["loc"], _problem(error, name)) for error in invalid.errors()]
    errors += [((key,), problem) for key, problem in SECTIONS[name].key_errors(given).items()]
    for keys, problem in errors:
        context.add_error(context.place(within + ".".join((name, *keys))), problem)
    return None if errors else section


def _problem(error: Mapping[str, Any], table: str) -> object:
    """Reword one of pydantic's errors."""
    if error["type"] == "extra_forbidden":
        return unknown_key(error["loc"][0], table)
    if error["type"] == "missing":
        return "this is missing; give it a value"
    return error.get("ctx", {}).get("error", error["msg"])


def combinations(sweep: Sweep) -> Iterator[dict[str, float]]:
    """Yield the values of each scenario, with the last key changing fastest."""
    for values in itertools.product(*sweep.values()):
        yield dict(zip(sweep, values, strict=True))


def full_key(key: str) -> str:
    """Return a key that can be swept with its table's name, as model.rho for rho."""
    return _SWEEPABLE.get(key, key)


def _read_sweep(table: Mapping[str, Any], spot: Any, context: ParseContext) -> Sweep:
    """Return the valid lists by full key. Their ranges are checked with each scenario."""
    sweep: Sweep = {}
    for key, values in flattened(table):
        with context.at(context.place(f"sweep.{key}")):
            if full_key(key) in sweep:
                raise InputError(f"{full_key(key)} is swept twice; keep one list")
            is_spot = _swept_key(key) == "market.spot"
            numbers = parse_list(values, parse_number)
            sweep[full_key(key)] = _distinct(_in_points(numbers, spot) if is_spot else numbers)
    count = math.prod(map(len, sweep.values()))
    if count > MAX_SCENARIOS:
        problem = f"{count:,} scenarios are past the limit of {MAX_SCENARIOS:,}; shorten the lists"
        context.add_error(context.place("sweep"), problem)
        return {key: values[:1] for key, values in sweep.items()}
    return sweep


def _swept_key(key: str) -> str:
    if full_key(key) in _SWEEPABLE.values():
        return full_key(key)
    word = key.rpartition(".")[2].lower()
    remedy = suggestion(_MEANT_BY.get(word, word), _SWEEPABLE)
    raise InputError(f"only numbers of the model and the market can be swept; {remedy}")


def _in_points(spots: tuple[float, ...], spot: Any) -> tuple[float, ...]:
    """Return the swept spots, with a percentage as that share of `market.spot`."""
    if not any(isinstance(each, Percent) for each in spots):
        return spots
    base = parse_number(MarketSpec.model_fields["spot"].default if spot is None else spot)
    return tuple(float(f"{base * s:.14g}") if isinstance(s, Percent) else s for s in spots)


def _distinct(numbers: tuple[float, ...]) -> tuple[float, ...]:
    for lower, upper in itertools.pairwise(sorted(numbers)):
        if lower == upper:
            raise InputError(f"{display(lower)} is listed twice; list it once")
    return numbers
