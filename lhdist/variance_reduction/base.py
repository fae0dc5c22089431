"""The path pricer, which prices any contract from its cash flows."""

from dataclasses import replace
from functools import lru_cache
from itertools import compress
from typing import ClassVar, Generic, TypeVar

import numpy as np

from lhdist.arrays import Bools, Floats, Ints
from lhdist.instruments.base import CALL, PUT, Payoff
from lhdist.instruments.history import context_with_history, with_history
from lhdist.instruments.paths import Paths, PricingContext
from lhdist.instruments.terms import AMERICAN
from lhdist.model.grid import distinct_times
from lhdist.variance_reduction.sample import Flows, Sample, Sampler

P = TypeVar("P", bound=Payoff)

SPOT_BUMP = 0.05
"""The Greeks' bump of the spot, as a share of the move over which a price changes its shape."""

X_AND_Z = frozenset({"integrated_variance", "driver"})

_ROWS_AT_ONCE = 64
_REACH = 2.5  # in standard deviations of the log-spot
_LOWEST_CALL = 4.0  # in the same unit, below the forward


class PathPricer(Generic[P]):
    """Turns a contract's cash flows on a block of paths into a `Sample`.

    This class gives the plain average of any contract, and its Greeks as differences. For less
    noise, a subclass overrides `reduced`, and may override `smoothed`, `spot_derivative` and
    `spot_bump`. It is listed in `lhdist.variance_reduction.registry`. Whatever it returns must have
    the same mean as `plain`.

    Attributes
    ----------
    priced_alone
        Whether each row gets a pricer of its own, and so controls of its own.
    simulated_sides
        The side that is simulated for each row. Parity makes up any difference from its own.
    """

    priced_alone: ClassVar[bool] = False

    def __init__(self, payoff: P, context: PricingContext) -> None:
        self.payoff, self.terms = payoff, payoff.terms
        self.strikes, self.sides = payoff.strike[:, 0], payoff.side[:, 0]
        self.variance_reduction = context.variance_reduction
        self.uses_price_controls = context.variance_reduction and context.uses_price_controls
        self.can_smooth = context.variance_reduction and context.spot_law.is_wide
        self.simulated_sides = self.sides
        if self.variance_reduction:
            self.simulated_sides = self.choose_sides(context_with_history(context, self.terms))

    def plain(self, paths: Paths) -> Sample:
        """Return the contract's own cash flows."""

        @lru_cache(maxsize=1)
        def values(start: int, stop: int) -> Floats:
            return self.payoff.rows(slice(start, stop)).value_at_last_payment(paths)

        def flows(rows: slice) -> Floats:
            start, stop, _ = rows.indices(self.sides.size)
            first = start - start % _ROWS_AT_ONCE
            return values(first, max(first + _ROWS_AT_ONCE, stop))[start - first : stop - first]

        return Sample(flows, self.discount(paths))

    def reduced(self, paths: Paths) -> Sample:
        """Return the sample with conditioning, parity and controls.

        This is first called on a block that has no paths, to lay out the sums. So the discount,
        the constant, the jumps and the choice of controls must not depend on the paths' values.
        """
        return self.plain(paths)

    def sample(self, paths: Paths) -> Sample:
        """Return the sample whose mean is the price."""
        return self.reduced(paths) if self.variance_reduction else self.plain(paths)

    def smoothed(self, paths: Paths) -> Sample:
        """Return the sample whose differences give the Greeks.

        For a contract that jumps, it should have flows that don't, if the pricer `can_smooth` by
        conditioning on X and Z.
        """
        return self.sample(paths)

    def needs(self) -> set[str]:
        """Return the names of the quantities that the samples read from the paths."""
        return self.reduced_needs() if self.variance_reduction else self.payoff.needs()

    def reduced_needs(self) -> set[str]:
        """Return what `reduced` and `smoothed` read."""
        return self.payoff.needs()

    def spot_derivative(self, order: int) -> Sampler | None:
        """Return a formula for the first or second derivative in the spot, if there is one."""
        return None

    def spot_bump(self, context: PricingContext) -> float:
        """Return the bump for the derivatives in the spot, as a share of the spot."""
        first = min(self.future_dates(context), default=0.0)
        return SPOT_BUMP * context.spot_deviation(first)

    def rate_bump(self, context: PricingContext) -> float:
        """Return the bump of a rate or a yield, which moves the forward as the spot's bump does."""
        return self.spot_bump(context) / max(self.terms.payment_time, 1 / 365)

    def future_dates(self, context: PricingContext) -> list[float]:
        """Return the dates after today that shape the price. The Greeks' bumps follow the first.

        Dates that stand for continuous time are left out. So are those on which a barrier is still
        out of reach, since a bump that had to fit before them would be all noise.
        """
        terms, ex_dates = self.terms, []
        if terms.is_continuous:
            ex_dates = context.market.jump_times(0, terms.last_fixing)
            terms = replace(terms, monitoring=())
        elif isinstance(terms.monitoring, tuple) and terms.barrier:
            distance = abs(np.log(terms.barrier / context.market.spot))
            variances = context.model.swap_variance.integral(np.maximum(terms.monitoring, 0.0))
            is_in_reach = _REACH**2 * variances >= distance**2
            terms = replace(terms, monitoring=tuple(compress(terms.monitoring, is_in_reach)))
        if terms.exercise == AMERICAN:
            terms = replace(terms, exercise=())
        return distinct_times([*terms.dates, *ex_dates])[1:].tolist()

    def evaluate(self, paths: Paths, sampler: Sampler | None = None) -> Sample:
        """Call `sample`, or another sampler, with the known closes, and apply the payment date.

        The result has only the controls that this pricer is to use.
        """
        sample = (sampler or self.sample)(with_history(paths, self.terms))
        if not self.uses_price_controls:
            sample = replace(sample, price_controls=tuple)
        if self.terms.payment_date is None:
            return sample
        delay = self.payoff.delay_discount(self.terms, paths.context.market)
        return replace(sample, discount=sample.discount * delay)

    def discount(self, paths: Paths) -> float:
        """Return the discount factor to the expiry. `evaluate` adds any delay of the payment."""
        return self.payoff.discount(self.terms.expiry, paths.context.market)

    def choose_sides(self, context: PricingContext) -> Ints:
        """Return the side to simulate for each row, with variance reduction."""
        return self.sides

    def unbounded(self) -> Bools:
        """Return, for each row, whether the simulated flows grow without bound in the spot."""
        return self.payoff.unbounded()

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


class ConditionalOption(PathPricer[P]):
    """An option on the spot that is priced given X and Z, on the side that has less noise."""

    def reduced_needs(self) -> set[str]:
        return set(X_AND_Z)

    def unbounded(self) -> Bools:
        return self.simulated_sides == CALL

    def low_variance_sides(self, context: PricingContext, forward: float) -> Ints:
        """Return the out-of-the-money sides or, if the spot is heavy-tailed, the bounded puts.

        If the spot jumps down, a put's noise comes from a few large jumps, and a call's doesn't. So
        calls are then taken at all but the lowest strikes.
        """
        if context.has_heavy_tail(self.terms.expiry):
            return np.full_like(self.sides, PUT)
        if (jumps := context.model.jumps) and jumps.spot_variance:
            forward *= np.exp(-_LOWEST_CALL * context.spot_deviation(self.terms.expiry))
        return self.out_of_the_money(forward)
