"""The terms of a contract, and the units in which strikes are given."""

from bisect import bisect_left
from collections.abc import Callable, Hashable, Mapping
from dataclasses import MISSING, dataclass, field, fields, replace
from functools import cache, lru_cache
from math import ceil, inf, log2
from typing import Any, Literal

from lhdist.model.grid import SAME_TIME

Kind = Literal["label", "word", "flag", "number", "numbers", "time", "schedule"]

COMMON_TERMS = ("id", "type", "expiry", "quantity", "payment_date")
"""The terms that every type of instrument takes."""

CONTINUOUS, EUROPEAN, AMERICAN = "continuous", "european", "american"

_LEAST_BRIDGE_PERIODS = 24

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

    The dates of a seasoned trade that lie before today are negative times. Its `closes` are pairs
    of such a time and that day's close, in order. They come from the market's history, so they are
    the one field that is not a term, and that a job doesn't write.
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
    monitoring: tuple[float, ...] | str = term("schedule", default=(), choices=(CONTINUOUS,))
    start: float | None = term("time", "start_date", default=None)
    payment_date: float | None = term("time", "pay_date", default=None, observed=False)
    rebate: float | None = term("number", default=None, low=0)
    payout: float | None = term("number", default=None, low=0)
    autocall_barrier: tuple[float, ...] = term("numbers", default=(), is_level=True)
    coupon: tuple[float, ...] = term("numbers", default=(), low=0)
    coupon_barrier: tuple[float, ...] = term("numbers", default=(), is_level=True)
    memory: bool | None = term("flag", default=None)
    local_floor: float | None = term("number", default=None)
    local_cap: float | None = term("number", default=None)
    floor: float | None = term("number", "global_floor", default=None)
    cap: float | None = term("number", "global_cap", default=None)
    vol_strike: float | None = term("number", "volatility_strike", default=None, low=0)
    vega_notional: float | None = term("number", default=None, low=0)
    annualisation: float | None = term("number", "annualization", default=None, low=1)
    exercise: tuple[float, ...] | str = term(
        "schedule", "exercise_dates", default=(), choices=(EUROPEAN, AMERICAN)
    )
    closes: tuple[tuple[float, float], ...] = field(default=(), repr=False)

    @classmethod
    @cache
    def declared_terms(cls) -> Mapping[str, Term]:
        """Return the `Term` of each field, by name."""
        return {each.name: each.metadata["term"] for each in fields(cls) if each.metadata}

    @classmethod
    @cache
    def _observed_terms(cls) -> list[tuple[str, Kind]]:
        """Return the name and the kind of each term at whose times the paths are observed."""
        observed = (
            (name, each.kind) for name, each in cls.declared_terms().items() if each.observed
        )
        return [(name, kind) for name, kind in observed if kind in ("time", "schedule")]

    @classmethod
    @cache
    def _defaults(cls) -> list[tuple[str, Any]]:
        """Return the name and the default of each term that not every contract has."""
        common = ("id", "type", "expiry", "quantity", "closes")
        return [(each.name, each.default) for each in fields(cls) if each.name not in common]

    @property
    def used_terms(self) -> set[str]:
        """The terms that this contract sets, apart from those that every contract has."""
        return {name for name, default in self._defaults() if getattr(self, name) != default}

    @property
    def dates(self) -> tuple[float, ...]:
        """Every time at which the payoff observes the paths, in order. None is past."""
        dates = list(self.bridge_times)
        if self.exercise == AMERICAN and is_future(self.expiry):
            dates += american_dates(self.expiry)
        for name, kind in self._observed_terms():
            value = getattr(self, name)
            if kind == "schedule" and isinstance(value, tuple):
                dates += value
            elif kind == "time" and value is not None:
                dates.append(value)
        dates.sort()
        return tuple(dates[bisect_left(dates, -SAME_TIME) :])

    @property
    def is_seasoned(self) -> bool:
        """Whether any of its dates is before today."""
        monitoring = self.monitoring[:1] if isinstance(self.monitoring, tuple) else ()
        return is_past(min(self.expiry, self.start or 0.0, *self.fixings[:1], *monitoring))

    @property
    def payment_time(self) -> float:
        """The time of the last payment."""
        return self.expiry if self.payment_date is None else self.payment_date

    @property
    def payment_delay(self) -> float:
        """The time from each cash flow's falling due to its payment."""
        return self.payment_time - self.expiry

    @property
    def last_fixing(self) -> float:
        """The last fixing, or the expiry if there are none."""
        return self.fixings[-1] if self.fixings else self.expiry

    @property
    def return_times(self) -> tuple[float, ...]:
        """The ends of consecutive periods: the start, or today, and then the later fixings."""
        start = self.start or 0.0
        return start, *(time for time in self.fixings if time > start + SAME_TIME)

    @property
    def is_continuous(self) -> bool:
        """Whether its barrier is watched at all times."""
        return self.monitoring == CONTINUOUS

    @property
    def bridge_times(self) -> tuple[float, ...]:
        """The times at which the paths are observed for a barrier that is watched at all times."""
        if not (self.is_continuous and is_future(self.last_fixing)):
            return ()
        return _bridge_times(max(self.start or 0.0, 0.0), self.last_fixing)

    def as_european(self, is_call: bool, strike: float | None = None) -> "Instrument":
        """Return the plain call or put with this row's dates, and its strike or another."""
        kind, strike = "call" if is_call else "put", strike or self.strike
        return Instrument(
            self.id, kind, self.expiry, strike, self.quantity, payment_date=self.payment_date
        )

    def with_times(self, moved: Callable[[float], float]) -> "Instrument":
        """Return the row with each of its times moved, including those of its closes."""
        changes: dict[str, Any] = {"closes": tuple((moved(t), close) for t, close in self.closes)}
        for name, declared in self.declared_terms().items():
            value = getattr(self, name)
            if declared.kind == "schedule" and isinstance(value, tuple):
                changes[name] = tuple(map(moved, value))
            elif declared.kind == "time" and value is not None:
                changes[name] = moved(value)
        return replace(self, **changes)

    def shared_terms(self) -> Hashable:
        """Return the terms that rows must have in common to be priced together."""
        return tuple((vars(self) | dict.fromkeys(("id", "type", "strike", "quantity"))).values())


def is_past(time: float) -> bool:
    """Return whether a time is before today."""
    return time < -SAME_TIME


def is_today(time: float) -> bool:
    """Return whether a time is today's close."""
    return not (is_past(time) or is_future(time))


def is_future(time: float) -> bool:
    """Return whether a time is after today."""
    return time > SAME_TIME


@lru_cache(maxsize=256)
def _bridge_times(start: float, end: float) -> tuple[float, ...]:
    """Return the two ends and 23 to 55 times between them.

    The spacing is a power of two, so that the barriers of a book share most of their dates. The
    first periods from today are shorter, since a barrier near the spot is mostly touched in them.
    """
    spacing = 2.0 ** -ceil(log2(_LEAST_BRIDGE_PERIODS / (end - start)))
    counts: set[float] = set(range(ceil(start / spacing), ceil(end / spacing)))
    if not start:
        counts |= {0.25, 0.5, 0.75, 1.25, 1.5, 1.75, 2.5, 3.5}
    times = (count * spacing for count in sorted(counts))
    return start, *(t for t in times if start + spacing / 8 < t < end - spacing / 8), end


@lru_cache(maxsize=1024)
def american_dates(expiry: float) -> tuple[float, ...]:
    """Return the times before its expiry at which an American option may be exercised.

    They are 1/64 of a year apart, halved or doubled until there are 16 to 128 periods. So the
    options of a book share most of their dates.
    """
    per_year = 2.0 ** min(max(6, ceil(log2(16 / expiry))), -ceil(log2(expiry / 128)))
    return tuple(count / per_year for count in range(1, ceil(expiry * per_year - 0.25)))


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
