"""The protocol that every payoff follows."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from lhdist.arrays import Floats, Ints
from lhdist.instruments.paths import Paths, PricingContext
from lhdist.instruments.terms import Instrument

Flows = Callable[[slice], Floats]
"""Undiscounted cash flows, [row, path], for a slice of a payoff's rows."""


@dataclass(frozen=True, eq=False)
class Sample:
    """A payoff on one block of paths. A row is worth `discount * (E[flows] + constant)`.

    The flows come a few rows at a time, so that memory never holds instruments × paths.
    Each of the `controls` has mean zero under the scheme.

    The flows are `conditional` if they are expected values given X and Z. The `remainder` is the
    part of them that neither a formula nor a control accounts for, if few paths may sample it.
    A `jump` is the amount by which an event that no path may have met would move the flows.
    """

    flows: Flows
    discount: float
    controls: Sequence[Floats] = ()
    constant: Floats | float = 0.0
    conditional: bool = False
    remainder: Flows | None = None
    jump: Floats | float = 0.0


class Payoff(ABC):
    """Instruments that differ in strike and side only, and so share their work."""

    required: ClassVar[tuple[str, ...]] = ("strike",)
    """The fields that the type must have, beside id, type, expiry and quantity."""

    optional: ClassVar[tuple[str, ...]] = ()

    def __init__(self, instruments: Sequence[Instrument], context: PricingContext) -> None:
        self.terms = instruments[0]
        self.strikes = np.array([instrument.strike or 0.0 for instrument in instruments])
        self.sides = np.array([instrument.side for instrument in instruments])
        self.reduce = context.variance_reduction
        self.simulated_sides = self.choose_sides(context)

    def choose_sides(self, context: PricingContext) -> Ints:
        """The side to simulate for each row. `sample` makes up any difference by parity."""
        return self.sides

    @abstractmethod
    def needs(self) -> set[str]:
        """The quantities that `sample` reads."""

    @abstractmethod
    def sample(self, paths: Paths) -> Sample:
        """The cash flows and their controls. Without variance reduction the controls are unused."""

    def out_of_the_money(self, forward: float) -> Ints:
        return np.where(self.strikes >= forward, 1, -1)

    def parity(self, forward_contract: Floats) -> Floats:
        """What turns the simulated side's value into the wanted side's, given call minus put."""
        return (self.sides - self.simulated_sides) / 2 * forward_contract

    def exercise(self, underlying: Floats) -> Flows:
        """The flows (±(underlying - strike))⁺."""

        def flows(rows: slice) -> Floats:
            gain = underlying - self.strikes[rows, None]
            gain *= self.simulated_sides[rows, None]
            return np.maximum(gain, 0.0, out=gain)

        return flows


class SpotOption(Payoff):
    """An option on the spot, whose call may be too heavy-tailed to average when ρ > 0."""

    def needs(self) -> set[str]:
        return {"integrated_variance", "driver"} if self.reduce else {"spot"}

    def quieter_sides(self, context: PricingContext, forward: float) -> Ints:
        """The side out of the money, or the bounded put where the spot's tail is too heavy."""
        if not self.reduce:
            return self.sides
        if context.has_heavy_tail(self.terms.expiry):
            return np.full_like(self.sides, -1)
        return self.out_of_the_money(forward)
