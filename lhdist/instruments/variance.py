"""Swaps and options on the annualised variance, which is 0.04 for a volatility of 0.2."""

from abc import abstractmethod
from dataclasses import replace
from types import MappingProxyType

import numpy as np

from lhdist.arrays import Floats, Ints
from lhdist.instruments.base import CALL, NO_SIDE, PUT, Payoff, Sample, VolQuote
from lhdist.instruments.controls import Control, variance_controls
from lhdist.instruments.paths import Paths, PricingContext
from lhdist.instruments.terms import VARIANCE, VOLATILITY


class VariancePayoff(Payoff):
    """A payoff on X / expiry or, if there are fixings, on the realised variance.

    The realised variance is the sum of the squared log-returns from time 0 through the fixings,
    divided by the time to the last fixing. The mean return is not subtracted.
    """

    strike_unit = VARIANCE

    def needs(self) -> set[str]:
        for_controls = {"integrated_variance", "driver"} if self.variance_reduction else set()
        return {"spot" if self.terms.fixings else "integrated_variance", *for_controls}

    def sample(self, paths: Paths) -> Sample:
        terms = self.terms
        end = terms.fixings[-1] if terms.fixings else terms.expiry
        if terms.fixings:
            returns = np.diff(np.log(paths.spot((0.0, *terms.fixings))), axis=0)
            total = np.square(returns).sum(axis=0)
        else:
            total = paths.integrated_variance(end)
        controls = variance_controls(paths, end) if self.variance_reduction else []
        discount = float(paths.context.market.discount(terms.expiry))
        return self.settle(total / end, discount, controls)

    @abstractmethod
    def settle(self, variance: Floats, discount: float, controls: list[Control]) -> Sample:
        """Return the contract's cash flows, given the variance on each path."""

    def swap(self, floating_leg: Floats, discount: float, controls: list[Control]) -> Sample:
        """Return the cash flows of a swap of the floating leg against each strike."""
        ones = np.ones((self.strikes.size, 1))
        return Sample(lambda rows: ones[rows] * floating_leg, discount, controls, -self.strikes)


class VarianceSwap(VariancePayoff):
    """Pays variance - strike at expiry."""

    types = MappingProxyType({"variance_swap": NO_SIDE})
    required = ()
    optional = ("strike", "fixings")
    vol_quote = VolQuote.ROOT_OF_FAIR_STRIKE

    def settle(self, variance: Floats, discount: float, controls: list[Control]) -> Sample:
        # A swap on X doesn't use X as a control. If it did, it would return the exact mean
        # whatever the paths were, and could no longer serve as a check on them.
        return self.swap(variance, discount, controls if self.terms.fixings else controls[:1])


class VolatilitySwap(VariancePayoff):
    """Pays √variance - strike at expiry."""

    types = MappingProxyType({"volatility_swap": NO_SIDE})
    required = ()
    optional = ("strike", "fixings")
    strike_unit = VOLATILITY
    vol_quote = VolQuote.FAIR_STRIKE

    def settle(self, variance: Floats, discount: float, controls: list[Control]) -> Sample:
        return self.swap(np.sqrt(variance), discount, controls)


class VarianceOption(VariancePayoff):
    """Pays (±(variance - strike))⁺ at expiry."""

    types = MappingProxyType({"variance_call": CALL, "variance_put": PUT})
    optional = ("fixings",)

    def choose_sides(self, context: PricingContext) -> Ints:
        mean = self._mean(context)
        return self.sides if mean is None else self.out_of_the_money(mean)

    def sample(self, paths: Paths) -> Sample:
        mean = self._mean(paths.context) or 0.0
        return replace(super().sample(paths), constant=self.parity(mean - self.strikes))

    def settle(self, variance: Floats, discount: float, controls: list[Control]) -> Sample:
        return Sample(self.option_flows(variance), discount, controls)

    def _mean(self, context: PricingContext) -> float | None:
        """Return the variance's exact mean, or None if put-call parity is not to be used."""
        total = context.mean("integrated_variance", self.terms.expiry)
        if total is None or self.terms.fixings or not self.variance_reduction:
            return None
        return total / self.terms.expiry
