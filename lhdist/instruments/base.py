"""The interface of a contract: its terms, and the cash that it pays on each path."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from enum import Enum, auto
from functools import reduce
from typing import ClassVar, NamedTuple, Self

import numpy as np

from lhdist.arrays import Bools, Floats
from lhdist.instruments.paths import Paths
from lhdist.instruments.terms import SPOT_LEVEL, Instrument, StrikeUnit, is_future, is_past
from lhdist.model.grid import SAME_TIME
from lhdist.model.market import Market

CALL, PUT, NO_SIDE = 1, -1, 0


class CashFlow(NamedTuple):
    """An amount that falls due at a time. It has a value for each path, or each row and path.

    A trade's `payment_date` delays all its cash flows, by as much as it is after the expiry.
    """

    time: float
    amount: Floats


class VolQuote(Enum):
    """How a price is quoted as an implied volatility."""

    NONE = auto()
    BLACK_ON_FORWARD = auto()
    BLACK_ON_VIX_FUTURE = auto()
    ROOT_OF_FAIR_STRIKE = auto()
    FAIR_STRIKE = auto()


@dataclass(frozen=True)
class Status:
    """What has happened to a trade up to and including today.

    Attributes
    ----------
    note
        A few words for its row in the results, such as "knocked out".
    is_settled
        Whether all its payments are known, so that it needs no simulation.
    becomes
        The simpler contract that it has turned into, which is priced in its place.
    """

    note: str = ""
    is_settled: bool = False
    becomes: Instrument | None = None


_RUNNING = Status()


class Payoff(ABC):
    """A contract, for several rows of a book that differ only in strike and side.

    A subclass declares the class attributes below, implements `cash_flows`, and is listed in
    `lhdist.instruments.registry`. It then has prices and Greeks, and may be seasoned or paid late.
    It knows nothing of the model: `lhdist.variance_reduction` may give it a faster estimator.

    Attributes
    ----------
    types
        The names by which a job asks for this payoff, each with its side: CALL, PUT or NO_SIDE.
    required, optional
        The fields of `Instrument` that it must and may have, apart from the common ones.
    strike_unit
        The unit and the plausible range of its strike.
    vol_quote
        How its price is quoted as an implied volatility.
    on_vix
        Whether it pays on the VIX at its expiry, towards which the grid's steps then shorten.
    expires
        Whether it has an expiry. If not, a row needs none.
    terms
        The terms that the rows share.
    strike, side, multiple
        Columns with each row's `strike_of`, its side and its `notional`. They broadcast against
        the paths.
    """

    types: ClassVar[Mapping[str, int]]
    required: ClassVar[tuple[str, ...]] = ("strike",)
    optional: ClassVar[tuple[str, ...]] = ()
    strike_unit: ClassVar[StrikeUnit] = SPOT_LEVEL
    vol_quote: ClassVar[VolQuote] = VolQuote.NONE
    on_vix: ClassVar[bool] = False
    expires: ClassVar[bool] = True

    def __init__(self, instruments: Sequence[Instrument]) -> None:
        self.terms = instruments[0]
        self.strike = np.array([[self.strike_of(each)] for each in instruments])
        self.side = np.array([[self.types[each.type]] for each in instruments])
        self.multiple = np.array([[self.notional(each)] for each in instruments])

    @abstractmethod
    def cash_flows(self, paths: Paths) -> Sequence[CashFlow]:
        """Return all that the contract pays over its life, including what it has paid already."""

    def payments(self, paths: Paths) -> list[CashFlow]:
        """Return the cash flows at the times when they are paid."""
        delay = self.terms.payment_delay
        return [CashFlow(time + delay, amount) for time, amount in self.cash_flows(paths)]

    def value_at_last_payment(self, paths: Paths) -> Floats:
        """Return the payments after today, compounded to the last of them, as [row, path]."""
        market, shape = paths.context.market, (self.side.size, len(paths))
        last = self.discount(self.terms.payment_time, market)
        amounts = [
            amount if (growth := self.discount(time, market) / last) == 1 else growth * amount
            for time, amount in self.payments(paths)
            if is_future(time)
        ]
        return np.broadcast_to(reduce(np.add, amounts) if amounts else 0.0, shape)

    def market_value(self, market: Market) -> Floats | None:
        """Return the rows' prices if the market alone gives them. Its status is then settled."""
        return None

    def needs(self) -> set[str]:
        """Return the names of the quantities that `cash_flows` reads from the paths."""
        return {"spot"}

    def unbounded(self) -> Bools:
        """Return, for each row, whether what it pays grows without bound in the spot."""
        return self.side[:, 0] == CALL

    def option(self, underlying: Floats) -> Floats:
        """Return what each row's call or put pays: (±(underlying - strike))⁺."""
        gain = underlying - self.strike
        gain *= self.side
        return np.maximum(gain, 0.0, out=gain)

    def rows(self, chosen: slice) -> Self:
        """Return the contract for some of the rows."""
        part = copy(self)
        part.strike, part.side = self.strike[chosen], self.side[chosen]
        part.multiple = self.multiple[chosen]
        return part

    @classmethod
    def discount(cls, time: float, market: Market) -> float:
        """Return today's value of 1 that the contract pays at a time."""
        return float(market.discount(time))

    @classmethod
    def delay_discount(cls, terms: Instrument, market: Market) -> float:
        """Return the discount factor from the payment date back to the expiry."""
        if terms.payment_date is None:
            return 1.0
        return cls.discount(terms.payment_date, market) / cls.discount(terms.expiry, market)

    @classmethod
    def strike_of(cls, terms: Instrument) -> float:
        """Return the strike in the `strike_unit`, however it was quoted, or 0 if there is none."""
        return terms.strike or 0.0

    @classmethod
    def notional(cls, terms: Instrument) -> float:
        """Return the multiple of the plain contract that a row holds."""
        return 1.0

    @classmethod
    def term_errors(cls, terms: Instrument) -> dict[str, str]:
        """Return, by field, what is wrong with this combination of terms, and the remedy."""
        return {}

    @classmethod
    def status(cls, terms: Instrument, close: float) -> Status:
        """Return what has happened to a trade. A payment due today counts as made."""
        if is_future(terms.expiry):
            return cls.progress(terms, close)
        is_due = is_future(terms.payment_time)
        return Status("expired, not yet paid" if is_due else "expired", is_settled=True)

    @classmethod
    def progress(cls, terms: Instrument, close: float) -> Status:
        """Return the status of a trade that hasn't expired, given its closes and today's."""
        return _RUNNING if is_future(terms.last_fixing) else Status("fixed", is_settled=True)

    @classmethod
    def past_times(cls, terms: Instrument, trading_days: Sequence[float]) -> tuple[float, ...]:
        """Return the times before today whose closes must be in `terms.closes`, in order.

        `trading_days` are the times of the past days on which the market was open, in order. Only
        a continuous barrier uses them. A trade that has been paid needs no closes.
        """
        if not (terms.is_seasoned and is_future(terms.payment_time)):
            return ()
        return tuple(sorted(set(filter(is_past, cls.spot_times(terms, trading_days)))))

    @classmethod
    def spot_times(cls, terms: Instrument, trading_days: Sequence[float]) -> tuple[float, ...]:
        """Return the times at which the contract reads the spot. Future ones may be left out."""
        return terms.fixings or (terms.expiry,)

    @classmethod
    def periods(cls, terms: Instrument) -> tuple[float, ...]:
        """Return the ends of the periods whose returns it pays on, which the grid must resolve."""
        if not terms.fixings and terms.start is None:
            return ()
        ends = filter(is_future, terms.fixings or (terms.expiry,))
        return max(terms.start or 0.0, 0.0), *ends


def date_errors(terms: Instrument) -> dict[str, str]:
    """Return, by field, what is wrong with the order of any contract's dates."""
    errors = {}
    if terms.payment_time < terms.expiry - SAME_TIME:
        errors["payment_date"] = (
            f"{terms.payment_time:.6g} is before the expiry, {terms.expiry:.6g}; give a later "
            "date, counted like the expiry from the valuation date"
        )
    is_running = terms.is_seasoned and is_future(terms.payment_time)
    if terms.is_continuous and is_running and terms.start is None:
        errors["start"] = "the trade has begun; give the date from which its barrier is watched"
    for name in ("fixings", "monitoring") if terms.start is not None else ():
        times, start = getattr(terms, name), terms.start or 0.0
        if isinstance(times, tuple) and times and times[0] < start - SAME_TIME:
            errors[name] = (
                f"{times[0]:.6g} is before the start, {start:.6g}; list the dates from the "
                "start on, or leave the start out"
            )
    return errors


def missing_start(terms: Instrument) -> dict[str, str]:
    """Return the errors of a contract on returns whose first period has no start, or no end."""
    if terms.fixings and terms.start is None and is_past(terms.fixings[0]):
        return {"start": "a fixing is past; give the date from which the first return runs"}
    if terms.fixings and len(terms.return_times) < 2:
        return {"fixings": "no fixing is after the start, so there is no return; add a later one"}
    return {}
