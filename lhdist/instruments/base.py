"""The interface that every payoff implements."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import ClassVar

import numpy as np

from lhdist.arrays import Bools, Floats, Ints
from lhdist.instruments.controls import Control
from lhdist.instruments.history import context_with_history, with_history
from lhdist.instruments.paths import Paths, PricingContext
from lhdist.instruments.terms import (
    AMERICAN,
    SPOT_LEVEL,
    Instrument,
    StrikeUnit,
    is_future,
    is_past,
)
from lhdist.model.grid import SAME_TIME, distinct_times
from lhdist.model.market import Market

CALL, PUT, NO_SIDE = 1, -1, 0

Flows = Callable[[slice], Floats]
"""A function from a slice of a payoff's rows to their undiscounted cash flows, as [row, path]."""

SPOT_BUMP = 0.05
"""The Greeks' bump of the spot, as a share of the move over which a price changes its shape."""

_MOST_CORRELATION = 0.995  # Beyond it, the spot's law given X and Z is too narrow to smooth much.


class VolQuote(Enum):
    """How a price is quoted as an implied volatility."""

    NONE = auto()
    BLACK_ON_FORWARD = auto()
    BLACK_ON_VIX_FUTURE = auto()
    ROOT_OF_FAIR_STRIKE = auto()
    FAIR_STRIKE = auto()


@dataclass(frozen=True, eq=False)
class Sample:
    """A payoff evaluated on a block of paths. A row is worth `discount * (E[flows] + constant)`.

    Attributes
    ----------
    flows
        The cash flows. They are requested a few rows at a time, so that memory never holds an
        array of instruments × paths.
    discount
        The discount factor to the expiry. A payoff that pays on several dates compounds its flows
        to one date.
    controls
        The control variates, which all the rows share.
    constant
        The part of each row's undiscounted value that needs no simulation.
    conditional
        Whether the flows are conditional expectations given X and Z. Their standard error needs
        more effective paths to be reliable.
    remainder
        The part of the flows that neither a formula nor a control accounts for. Give it if it may
        be zero on nearly all paths while the flows are not. A row is flagged as rare when too few
        paths sample it.
    conditional_remainder
        Whether the remainder is a conditional expectation too.
    jump
        For each row, the amount by which one event, such as a knock-out, would move a path's
        flows away from the controls. A row is flagged as rare when its standard error is too
        small to allow for such a path.
    certain
        For each row, whether its flows are zero on every possible path, because of what has
        already happened. Such a row has no standard error, and is not flagged.
    least_price
        For each row, a price that it is known to be worth. An estimate below that is raised to it.
    price_controls
        A function that returns further controls. The price uses them, but the Greeks don't.
    exposed_jump
        A larger `jump`, for events that matter only once those controls have removed the other
        noise. It flags no row, but limits how far they may lower the standard error.
    """

    flows: Flows
    discount: float
    controls: Sequence[Control] = ()
    constant: Floats | float = 0.0
    conditional: bool = False
    remainder: Flows | None = None
    conditional_remainder: bool = False
    jump: Floats | float = 0.0
    certain: Bools | bool = False
    least_price: Floats | float = -np.inf
    price_controls: Callable[[], Sequence[Control]] = tuple
    exposed_jump: Floats | float = 0.0

    def all_controls(self) -> list[Control]:
        """Return the controls of the price, in the order in which its sums hold them."""
        return [*self.controls, *self.price_controls()]


Sampler = Callable[[Paths], Sample]
"""A function that evaluates a payoff, or a derivative of it, on a block of paths."""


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
    """The payoff of several instruments, its rows, which differ only in strike and side.

    A subclass declares the class attributes below, implements `needs` and `sample`, and is listed
    in `lhdist.instruments.registry`. Nothing is inferred from the spelling of a type. Payment dates
    and past fixings need no code in `sample`. A contract that can end early overrides `progress`.

    Greeks need no code either: they are differences of `sample`. For less noise or more speed, a
    subclass may override `smoothed`, `spot_derivative` and `spot_bump`.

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
    priced_alone
        Whether each row gets a payoff object of its own, and so controls of its own.
    """

    types: ClassVar[Mapping[str, int]]
    required: ClassVar[tuple[str, ...]] = ("strike",)
    optional: ClassVar[tuple[str, ...]] = ()
    strike_unit: ClassVar[StrikeUnit] = SPOT_LEVEL
    vol_quote: ClassVar[VolQuote] = VolQuote.NONE
    on_vix: ClassVar[bool] = False
    priced_alone: ClassVar[bool] = False

    def __init__(self, instruments: Sequence[Instrument], context: PricingContext) -> None:
        self.terms = instruments[0]
        self.strikes = np.array([self.strike_of(instrument) for instrument in instruments])
        self.sides = np.array([self.types[instrument.type] for instrument in instruments])
        self.variance_reduction = context.variance_reduction
        self.uses_price_controls = context.variance_reduction and context.uses_price_controls
        self.can_smooth = context.variance_reduction and abs(context.rho) <= _MOST_CORRELATION
        self.simulated_sides = self.choose_sides(context_with_history(context, self.terms))

    @abstractmethod
    def needs(self) -> set[str]:
        """Return the names of the quantities that `sample` reads from the paths."""

    @abstractmethod
    def sample(self, paths: Paths) -> Sample:
        """Evaluate the payoff on a block. Without variance reduction, its controls are ignored.

        This is first called on a block that has no paths, to lay out the sums. So the discount,
        the constant, the jump and the choice of controls must not depend on the paths' values.
        """

    def smoothed(self, paths: Paths) -> Sample:
        """Return the sample whose differences give the Greeks. It must have the price as its mean.

        A payoff that jumps should return flows that don't, if it `can_smooth` by conditioning on X
        and Z. The paths' context may be a bumped one, so whatever today's spot has decided must
        come from the context that the payoff was built with.
        """
        return self.sample(paths)

    def spot_derivative(self, order: int) -> Sampler | None:
        """Return a formula for the first or second derivative in the spot, if there is one."""
        return None

    def spot_bump(self, context: PricingContext) -> float:
        """Return the bump for the derivatives in the spot and the rates, as a share of the spot."""
        first = min(self.future_dates(context.market), default=0.0)
        return SPOT_BUMP * context.spot_deviation(first)

    def future_dates(self, market: Market) -> list[float]:
        """Return the dates after today that matter, but none that stand for continuous time."""
        terms, ex_dates = self.terms, []
        if terms.is_continuous:
            terms, ex_dates = replace(terms, monitoring=()), market.jump_times(0, terms.last_fixing)
        if terms.exercise == AMERICAN:
            terms = replace(terms, exercise=())
        return distinct_times([*terms.dates, *ex_dates])[1:].tolist()

    def evaluate(self, paths: Paths, sampler: Sampler | None = None) -> Sample:
        """Call `sample`, or another sampler, with the past closes, and apply the payment date.

        The result has only the controls that this payoff is to use.
        """
        sample = (sampler or self.sample)(with_history(paths, self.terms))
        if not self.variance_reduction:
            sample = replace(sample, controls=())
        if not self.uses_price_controls:
            sample = replace(sample, price_controls=tuple)
        if self.terms.payment_date is None:
            return sample
        delay = self.delay_discount(self.terms, paths.context.market)
        return replace(sample, discount=sample.discount * delay)

    @classmethod
    def delay_discount(cls, terms: Instrument, market: Market) -> float:
        """Return the discount factor from the payment date back to the expiry."""
        if terms.payment_date is None:
            return 1.0
        return float(market.discount(terms.payment_date) / market.discount(terms.expiry))

    @classmethod
    def strike_of(cls, terms: Instrument) -> float:
        """Return the strike in the `strike_unit`, however it was quoted, or 0 if there is none."""
        return terms.strike or 0.0

    @classmethod
    def notional(cls, terms: Instrument) -> float:
        """Return the multiple of the plain contract that a row holds, which `sample` applies."""
        return 1.0

    @classmethod
    def term_errors(cls, terms: Instrument) -> dict[str, str]:
        """Return, by field, what is wrong with this combination of terms, and the remedy."""
        return {}

    @classmethod
    def status(cls, terms: Instrument, spot: float) -> Status:
        """Return what has happened to a trade. A payment due today counts as made."""
        if is_future(terms.expiry):
            return cls.progress(terms, spot)
        is_due = is_future(terms.payment_time)
        return Status("expired, not yet paid" if is_due else "expired", is_settled=True)

    @classmethod
    def progress(cls, terms: Instrument, spot: float) -> Status:
        """Return the status of a trade that hasn't expired, given its closes and today's spot."""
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

    def choose_sides(self, context: PricingContext) -> Ints:
        """Return the side to simulate for each row. `sample` makes up any difference by parity."""
        return self.sides

    def unbounded(self) -> Bools:
        """Return, for each row, whether the simulated flows grow without bound in the spot."""
        return np.zeros(self.sides.size, bool)

    def out_of_the_money(self, forward: float) -> Ints:
        """Return the side that is out of the money at each strike."""
        return np.where(self.strikes >= forward, CALL, PUT)

    def parity(self, call_minus_put: Floats) -> Floats:
        """Return what must be added to the simulated side's value to get the wanted side's."""
        return (self.sides - self.simulated_sides) / 2 * call_minus_put

    def option_flows(self, underlying: Floats) -> Flows:
        """Return the flows (±(underlying - strike))⁺, on the simulated sides."""

        def flows(rows: slice) -> Floats:
            gain = underlying - self.strikes[rows, None]
            gain *= self.simulated_sides[rows, None]
            return np.maximum(gain, 0.0, out=gain)

        return flows


class SpotOption(Payoff):
    """An option on the spot, whose calls are unbounded."""

    def needs(self) -> set[str]:
        return {"integrated_variance", "driver"} if self.variance_reduction else {"spot"}

    def unbounded(self) -> Bools:
        return self.simulated_sides == CALL

    def low_variance_sides(self, context: PricingContext, forward: float) -> Ints:
        """Return the out-of-the-money sides or, if the spot is heavy-tailed, the bounded puts."""
        if not self.variance_reduction:
            return self.sides
        if context.has_heavy_tail(self.terms.expiry):
            return np.full_like(self.sides, PUT)
        return self.out_of_the_money(forward)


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
