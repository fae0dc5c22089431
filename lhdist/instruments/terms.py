"""The terms of a contract, and the units in which strikes are given."""

from collections.abc import Mapping
from dataclasses import MISSING, dataclass, field, fields, replace
from functools import cache
from math import inf
from typing import Any, Literal, Self

Kind = Literal["label", "word", "flag", "number", "numbers", "time", "schedule"]

COMMON_TERMS = ("id", "type", "expiry", "quantity")
"""The terms that every type of instrument takes."""

_TYPE_NAMES = (
    *("instrument_type", "option_type", "cp_flag", "call/put", "put/call", "c/p", "p/c"),
    *("call_put", "put_call", "cp"),
)
_EXPIRY_NAMES = (
    *("expiry_date", "expiration", "expiration_date", "maturity", "maturity_date"),
    *("exdate", "tenor", "term"),
)
_SIZE_NAMES = (
    *("qty", "net_quantity", "net_qty", "signed_quantity", "net_position", "position", "pos"),
    *("position_size", "trade_size", "size", "contracts", "number_of_contracts", "num_contracts"),
    *("lots", "units"),
)


@dataclass(frozen=True)
class Term:
    """How a job file or a book writes one field of `Instrument`.

    Attributes
    ----------
    kind
        What the field holds. "numbers" is one number or a list of them, held as a tuple.
    aliases
        Other names for its column in a book, in order of preference.
    choices
        The words that it may hold. For an optional "word", the first is its default. A "schedule"
        may hold one of them in place of its times.
    is_level
        Whether it is a level of the spot, which can't be written as a percentage.
    low, high
        The least and the greatest number that it may hold. A level must also be above 0.
    observed
        Whether the paths are observed at its times, which then can't be after the expiry.
    """

    kind: Kind
    aliases: tuple[str, ...] = ()
    choices: tuple[str, ...] = ()
    is_level: bool = False
    low: float = -inf
    high: float = inf
    observed: bool = True


def term(kind: Kind, *aliases: str, default: Any = MISSING, **details: Any) -> Any:
    """Declare a field of `Instrument`, with its `Term` as metadata."""
    return field(default=default, metadata={"term": Term(kind, aliases, **details)})


@dataclass(frozen=True)
class Instrument:
    """One row of a book. Times are in years, and a term that doesn't apply keeps its default.

    Stores hold these field names, so none may be renamed. A new field needs a default that means
    "not used", and a hashable value, such as a tuple, because rows are grouped by their terms.
    """

    id: str = term("label", "trade_id", "instrument_id")
    type: str = term("word", *_TYPE_NAMES)
    expiry: float = term("time", *_EXPIRY_NAMES)
    strike: float | None = term("number", "strike_price", default=None)
    quantity: float = term("number", *_SIZE_NAMES, default=1.0)
    fixings: tuple[float, ...] = term("schedule", default=())
    average: str | None = term("word", default=None, choices=("arithmetic", "geometric"))
    barrier: float | None = term("number", "barrier_level", default=None, is_level=True)
    direction: str | None = term("word", default=None, choices=("up", "down"))
    knock: str | None = term("word", default=None, choices=("in", "out"))
    monitoring: tuple[float, ...] = term("schedule", default=())
    start: float | None = term("time", "start_date", default=None)

    @classmethod
    @cache
    def declared_terms(cls) -> Mapping[str, Term]:
        """Return the `Term` of each field, by name."""
        return {each.name: each.metadata["term"] for each in fields(cls)}

    @property
    def used_terms(self) -> set[str]:
        """The terms that this contract sets, apart from the common ones."""
        used = {each.name for each in fields(self) if getattr(self, each.name) != each.default}
        return used.difference(COMMON_TERMS)

    @property
    def dates(self) -> tuple[float, ...]:
        """Every time at which the payoff observes the paths, in order."""
        dates: list[float] = []
        for name, declared in self.declared_terms().items():
            value = getattr(self, name) if declared.observed else None
            if declared.kind == "schedule" and isinstance(value, tuple):
                dates += value
            elif declared.kind == "time" and value is not None:
                dates.append(value)
        return tuple(sorted(dates))

    def shared_terms(self) -> Self:
        """Return the terms that rows must have in common to be priced together."""
        return replace(self, id="", type="", strike=None, quantity=0.0)


@dataclass(frozen=True)
class StrikeUnit:
    """The unit of a strike, and the range outside which a strike is probably in another unit.

    Attributes
    ----------
    is_level
        Whether the strike is a level of an index, which can't be written as a percentage.
    warning
        What to say of a strike outside the range. It follows "the strike 0.2".
    low, high
        The ends of the plausible range.
    relative_to_spot
        Whether those ends are multiples of the spot.
    """

    is_level: bool
    warning: str
    low: float = 0.0
    high: float = inf
    relative_to_spot: bool = False

    def is_plausible(self, strike: float, lowest_spot: float, highest_spot: float) -> bool:
        """Return whether the strike is in range. The two spots differ only in a sweep."""
        if self.relative_to_spot:
            return self.low * lowest_spot <= strike <= self.high * highest_spot
        return self.low <= strike <= self.high


SPOT_LEVEL = StrikeUnit(
    is_level=True,
    warning="is very far from the spot; check market.spot, and give strikes in its units",
    low=1 / 50,
    high=20,
    relative_to_spot=True,
)
FRACTION_OF_SPOT = StrikeUnit(
    is_level=False, warning="is above 5; it is a fraction of the spot at the start", high=5
)
VIX_POINTS = StrikeUnit(
    is_level=True, warning="is below 1; VIX strikes are in points: 20, not 0.2", low=1
)
VARIANCE = StrikeUnit(
    is_level=False, warning="is above 3; a vol of 20% is 0.2, and its variance 0.04", high=3
)
VOLATILITY = StrikeUnit(is_level=False, warning="is above 3; a vol of 20% is 0.2", high=3)
