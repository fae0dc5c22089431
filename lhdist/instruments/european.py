"""European calls and puts."""

from dataclasses import replace
from functools import partial
from types import MappingProxyType

import numpy as np

from lhdist.arrays import Floats, Ints
from lhdist.instruments.base import CALL, PUT, Sample, Sampler, SpotOption, VolQuote
from lhdist.instruments.conditional import Lognormal, forward_slope, log_spot_law
from lhdist.instruments.controls import (
    Control,
    centred_conditional_spot,
    exponential_controls,
    spot_controls,
)
from lhdist.instruments.gram_charlier import LognormalOptions
from lhdist.instruments.paths import Paths, PricingContext, shared
from lhdist.instruments.strip import MANY_STRIKES


class European(SpotOption):
    """Pays (±(S - strike))⁺ at expiry. A row with `exercise` goes to `EarlyExercise`."""

    types = MappingProxyType({"call": CALL, "put": PUT})
    optional = ("exercise",)
    vol_quote = VolQuote.BLACK_ON_FORWARD

    def choose_sides(self, context: PricingContext) -> Ints:
        return self.low_variance_sides(context, float(context.market.forward(self.terms.expiry)))

    def sample(self, paths: Paths) -> Sample:
        market, expiry = paths.context.market, self.terms.expiry
        discount = float(market.discount(expiry))
        if not self.variance_reduction:
            return Sample(self.option_flows(paths.spot(expiry)), discount)
        law, controls = shared(_law_and_controls, paths, expiry)
        strikes, sides = self.strikes, self.simulated_sides

        def few_options(rows: slice) -> Floats:
            return law.option(strikes[rows], sides[rows])

        return Sample(
            LognormalOptions(law, strikes, sides) if strikes.size >= MANY_STRIKES else few_options,
            discount,
            controls,
            self.parity(market.forward(expiry) - self.strikes),
            conditional=True,
            price_controls=partial(exponential_controls, paths, expiry),
        )

    def smoothed(self, paths: Paths) -> Sample:
        return self.sample(replace(paths))  # A copy, so that the bumped laws don't stay in memory.

    def spot_bump(self, context: PricingContext) -> float:
        return super().spot_bump(context) / (10 if self.can_smooth else 1)

    def spot_derivative(self, order: int) -> Sampler | None:
        return partial(self._black_derivative, order) if self.can_smooth else None

    def _black_derivative(self, order: int, paths: Paths) -> Sample:
        market, expiry, sides = paths.context.market, self.terms.expiry, self.simulated_sides
        law, controls = shared(_law_and_controls, paths, expiry)
        slope = forward_slope(market, expiry)
        rate = slope / float(market.forward(expiry))
        return Sample(
            lambda rows: law.option_derivative(self.strikes[rows], sides[rows], order, rate),
            float(market.discount(expiry)),
            controls,
            self.parity(np.full(sides.size, slope if order == 1 else 0.0)),
            conditional=True,
        )


def _law_and_controls(paths: Paths, expiry: float) -> tuple[Lognormal, list[Control]]:
    """Return what the price, the delta and the gamma have in common."""
    law = Lognormal.of(*log_spot_law(paths, expiry))
    return law, spot_controls(paths, expiry, centred_conditional_spot(paths, expiry, law.forward))
