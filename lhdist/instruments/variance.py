"""Swaps and options on the variance, in annual units: 0.04 for a volatility of 0.2."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np

from lhdist.arrays import Floats, Ints
from lhdist.instruments.base import Payoff, Sample
from lhdist.instruments.conditional import variance_controls
from lhdist.instruments.paths import Paths, PricingContext


class VariancePayoff(Payoff):
    """A payoff on X/T or, when there are fixings, on the realised variance.

    That is the sum of the squared log-returns from time 0 through the fixings, over the time to
    the last fixing. No mean is taken off.
    """

    def needs(self) -> set[str]:
        measured = "spot" if self.terms.fixings else "integrated_variance"
        return {measured, "integrated_variance", "driver"} if self.reduce else {measured}

    def sample(self, paths: Paths) -> Sample:
        terms = self.terms
        end = terms.fixings[-1] if terms.fixings else terms.expiry
        if terms.fixings:
            total = np.square(np.diff(np.log(paths.spot((0.0, *terms.fixings))), axis=0)).sum(
                axis=0
            )
        else:
            total = paths.integrated_variance(end)
        controls = variance_controls(paths, end) if self.reduce else []
        return self.settle(
            total / end, float(paths.context.market.discount(terms.expiry)), controls
        )

    @abstractmethod
    def settle(self, variance: Floats, discount: float, controls: list[Floats]) -> Sample:
        """The contract's cash flows, given its variance."""

    def swap(self, leg: Floats, discount: float, controls: list[Floats]) -> Sample:
        ones = np.ones((self.strikes.size, 1))
        return Sample(lambda rows: ones[rows] * leg, discount, controls, -self.strikes)


class VarianceSwap(VariancePayoff):
    """Pays variance - strike at expiry."""

    required = ()
    optional = ("strike", "fixings")

    def settle(self, variance: Floats, discount: float, controls: list[Floats]) -> Sample:
        # With X as its own control, the swap would echo the curve whatever the paths did.
        return self.swap(variance, discount, controls if self.terms.fixings else controls[:1])


class VolatilitySwap(VariancePayoff):
    """Pays √variance - strike at expiry."""

    required = ()
    optional = ("strike", "fixings")

    def settle(self, variance: Floats, discount: float, controls: list[Floats]) -> Sample:
        return self.swap(np.sqrt(variance), discount, controls)


class VarianceOption(VariancePayoff):
    """Pays (±(variance - strike))⁺ at expiry."""

    optional = ("fixings",)

    def choose_sides(self, context: PricingContext) -> Ints:
        mean = self._mean(context)
        return self.sides if mean is None else self.out_of_the_money(mean)

    def sample(self, paths: Paths) -> Sample:
        mean = self._mean(paths.context) or 0.0
        return replace(super().sample(paths), constant=self.parity(mean - self.strikes))

    def settle(self, variance: Floats, discount: float, controls: list[Floats]) -> Sample:
        return Sample(self.exercise(variance), discount, controls)

    def _mean(self, context: PricingContext) -> float | None:
        """The variance's exact mean, where parity may use it."""
        total = context.mean("integrated_variance", self.terms.expiry)
        if total is None or self.terms.fixings or not self.reduce:
            return None
        return total / self.terms.expiry
