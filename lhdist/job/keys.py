"""The keys of a job, and what to say of one that is unknown."""

from dataclasses import fields

from lhdist.instruments.terms import Instrument
from lhdist.job.market import MarketSpec
from lhdist.job.model import ModelSpec
from lhdist.job.section import Section
from lhdist.job.simulation import SimulationSpec
from lhdist.job.storage import StoreSpec
from lhdist.parsing.context import nearest, suggestion

SECTIONS: dict[str, type[Section]] = {
    "model": ModelSpec,
    "market": MarketSpec,
    "simulation": SimulationSpec,
    "store": StoreSpec,
}
TOP = ""
KEYS = {
    TOP: (*SECTIONS, "instrument", "book", "sweep", "where", "ignore_columns"),
    **{name: tuple(section.model_fields) for name, section in SECTIONS.items()},
    "instrument": tuple(field.name for field in fields(Instrument)),
}

_OTHER_NAMES = {
    "mean_reversion": ("kappa", "lambda", "κ", "λ"),
    "vol_of_vol": ("sigma", "nu", "eta", "xi", "volvol", "σ", "ν"),
    "rho": ("correlation", "ρ"),
    "hurst": ("h",),
    "factors": ("n",),
    "spot": ("s0",),
    "rate": ("r",),
    "dividend": ("q", "dividend_yield"),
    "step": ("dt",),
    "expiry": ("maturity", "tenor", "t"),
    "strike": ("k",),
    "quantity": ("qty", "notional"),
}
MEANT_BY = {other: key for key, others in _OTHER_NAMES.items() for other in others}


def unknown_key(key: object, table: str) -> str:
    """The fault of a key that `table` doesn't have, with the key or the table that was meant."""
    word = MEANT_BY.get(str(key).lower(), str(key).lower())
    homes = {name: home for home, names in reversed(KEYS.items()) for name in names}
    meant = word if word in homes else nearest(word, KEYS[table]) or nearest(word, homes)
    if meant is None or meant in KEYS[table]:
        return f"this key is unknown; {suggestion(word, KEYS[table])}"
    if homes[meant] == TOP:
        return f"this key is unknown here; {meant} belongs at the top of the file, before any table"
    return f"this key is unknown here; did you mean {homes[meant]}.{meant}?"
