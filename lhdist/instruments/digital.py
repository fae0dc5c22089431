"""Cash-or-nothing options."""

from functools import partial
from types import MappingProxyType

import numpy as np

from lhdist.arrays import Floats, Ints
from lhdist.instruments.base import CALL, PUT, Payoff, Sample, Sampler
from lhdist.instruments.conditional import Lognormal, forward_slope, log_spot_law
from lhdist.instruments.controls import (
    centred_conditional_spot,
    exponential_controls,
    spot_controls,
)
from lhdist.instruments.paths import Paths, PricingContext
from lhdist.instruments.terms import Instrument


class Digital(Payoff):
    """Pays the payout at expiry if the spot is above the strike (a call), or isn't (a put).

    The out-of-the-money side is simulated. The other side pays whenever that one doesn't.
    """

    types = MappingProxyType({"digital_call": CALL, "digital_put": PUT})
    optional = ("payout",)

    @classmethod
    def term_errors(cls, terms: Instrument) -> dict[str, str]:
        if terms.payout == 0:
            return {"payout": "0 leaves nothing to pay; give an amount, or leave this out for 1"}
        return {}

    @classmethod
    def notional(cls, terms: Instrument) -> float:
        return 1.0 if terms.payout is None else terms.payout

    def choose_sides(self, context: PricingContext) -> Ints:
        return self.out_of_the_money(float(context.market.forward(self.terms.expiry)))

    def needs(self) -> set[str]:
        return {"integrated_variance", "driver"} if self.variance_reduction else {"spot"}

    def sample(self, paths: Paths) -> Sample:
        expiry = self.terms.expiry
        by_parity = self.sides != self.simulated_sides
        law, controls = None, []
        if self.variance_reduction:
            law = Lognormal.of(*log_spot_law(paths, expiry))
            on_spot = centred_conditional_spot(paths, expiry, law.forward)
            controls = spot_controls(paths, expiry, on_spot)

        def flows(rows: slice) -> Floats:
            strikes, sides = self.strikes[rows], self.simulated_sides[rows]
            if law is None:
                paid = (paths.spot(expiry) > strikes[:, None]) == (sides[:, None] == CALL)
            else:
                paid = law.digital(strikes, sides)
            return paid * np.where(by_parity[rows, None], -1.0, 1.0)

        return Sample(
            flows,
            float(paths.context.market.discount(expiry)) * self.notional(self.terms),
            controls,
            by_parity * 1.0,
            conditional=law is not None,
            price_controls=partial(exponential_controls, paths, expiry),
        )

    def spot_bump(self, context: PricingContext) -> float:
        return super().spot_bump(context) / (10 if self.can_smooth else 1)

    def spot_derivative(self, order: int) -> Sampler | None:
        return partial(self._black_derivative, order) if self.can_smooth else None

    def _black_derivative(self, order: int, paths: Paths) -> Sample:
        market, expiry = paths.context.market, self.terms.expiry
        law = Lognormal.of(*log_spot_law(paths, expiry))
        rate = forward_slope(market, expiry) / float(market.forward(expiry))
        return Sample(
            lambda rows: law.digital_derivative(self.strikes[rows], self.sides[rows], order, rate),
            float(market.discount(expiry)) * self.notional(self.terms),
            spot_controls(paths, expiry, centred_conditional_spot(paths, expiry, law.forward)),
            conditional=True,
        )
