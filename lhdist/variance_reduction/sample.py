"""What a path pricer hands to the estimators: flows, controls, and how far to trust their error."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from lhdist.arrays import Bools, Floats
from lhdist.instruments.paths import Paths
from lhdist.variance_reduction.controls import Control

Flows = Callable[[slice], Floats]
"""A function from a slice of a payoff's rows to their undiscounted cash flows, as [row, path]."""


@dataclass(frozen=True, eq=False)
class Reliability:
    """What decides whether a sample's standard error can be trusted. The defaults suit most.

    Attributes
    ----------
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
    exposed_jump
        A larger `jump`, for events that matter only once the `price_controls` have removed the
        other noise. It flags no row, but limits how far they may lower the standard error.
    certain
        For each row, whether its flows are zero on every possible path, because of what has
        already happened. Such a row has no standard error, and is not flagged.
    """

    conditional: bool = False
    remainder: Flows | None = None
    conditional_remainder: bool = False
    jump: Floats | float = 0.0
    exposed_jump: Floats | float = 0.0
    certain: Bools | bool = False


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
    reliability
        What the flags on the standard errors need to know.
    least_price
        For each row, a price that it is known to be worth. An estimate below that is raised to it.
    price_controls
        A function that returns further controls. The price uses them, but the Greeks don't.
    """

    flows: Flows
    discount: float
    controls: Sequence[Control] = ()
    constant: Floats | float = 0.0
    reliability: Reliability = field(default_factory=Reliability)
    least_price: Floats | float = -np.inf
    price_controls: Callable[[], Sequence[Control]] = tuple

    def all_controls(self) -> list[Control]:
        """Return the controls of the price, in the order in which its sums hold them."""
        return [*self.controls, *self.price_controls()]

    def less(self, known: Floats) -> "Sample":
        """Return the same prices, with an amount for each row moved from the flows to the constant.

        A row is flagged if few paths have flows, so they should be 0 on a typical path.
        """
        if not known.any():
            return self
        return replace(
            self,
            flows=lambda rows: self.flows(rows) - known[rows, None],
            constant=self.constant + known,
        )

    def per_unit(self, unit: float) -> "Sample":
        """Return the same prices, with a factor moved from the flows to the discount."""
        if unit == 1:
            return self
        return replace(
            self,
            flows=lambda rows: self.flows(rows) / unit,
            discount=self.discount * unit,
            constant=self.constant / unit,
        )


Sampler = Callable[[Paths], Sample]
"""A function that evaluates a payoff, or a derivative of it, on a block of paths."""
