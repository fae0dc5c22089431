"""The interface that every payoff implements."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import ClassVar

import numpy as np

from lhdist.arrays import Bools, Floats, Ints
from lhdist.instruments.controls import Control
from lhdist.instruments.paths import Paths, PricingContext
from lhdist.instruments.terms import SPOT_LEVEL, Instrument, StrikeUnit

CALL, PUT, NO_SIDE = 1, -1, 0

Flows = Callable[[slice], Floats]
"""A function from a slice of a payoff's rows to their undiscounted cash flows, as [row, path]."""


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
        The discount factor. A payoff that pays on several dates compounds its flows to one date.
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
    """

    flows: Flows
    discount: float
    controls: Sequence[Control] = ()
    constant: Floats | float = 0.0
    conditional: bool = False
    remainder: Flows | None = None
    conditional_remainder: bool = False
    jump: Floats | float = 0.0


class Payoff(ABC):
    """The payoff of several instruments, its rows, which differ only in strike and side.

    A subclass declares the class attributes below, implements `needs` and `sample`, and is listed
    in `lhdist.instruments.registry`. Nothing is inferred from the spelling of a type.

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
    """

    types: ClassVar[Mapping[str, int]]
    required: ClassVar[tuple[str, ...]] = ("strike",)
    optional: ClassVar[tuple[str, ...]] = ()
    strike_unit: ClassVar[StrikeUnit] = SPOT_LEVEL
    vol_quote: ClassVar[VolQuote] = VolQuote.NONE
    on_vix: ClassVar[bool] = False

    def __init__(self, instruments: Sequence[Instrument], context: PricingContext) -> None:
        self.terms = instruments[0]
        self.strikes = np.array([instrument.strike or 0.0 for instrument in instruments])
        self.sides = np.array([self.types[instrument.type] for instrument in instruments])
        self.variance_reduction = context.variance_reduction
        self.simulated_sides = self.choose_sides(context)

    @abstractmethod
    def needs(self) -> set[str]:
        """Return the names of the quantities that `sample` reads from the paths."""

    @abstractmethod
    def sample(self, paths: Paths) -> Sample:
        """Evaluate the payoff on a block. Without variance reduction, its controls are ignored.

        This is first called on a block that has no paths, to lay out the sums. So the discount,
        the constant, the jump and the choice of controls must not depend on the paths' values.
        """

    @classmethod
    def term_errors(cls, terms: Instrument) -> dict[str, str]:
        """Return, by field, what is wrong with this combination of terms, and the remedy."""
        return {}

    @classmethod
    def periods(cls, terms: Instrument) -> tuple[float, ...]:
        """Return the ends of the periods whose returns it pays on, which the grid must resolve."""
        if terms.fixings:
            return terms.start or 0.0, *terms.fixings
        return () if terms.start is None else (terms.start, terms.expiry)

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
