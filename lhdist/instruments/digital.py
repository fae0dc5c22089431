"""Cash-or-nothing options."""

from types import MappingProxyType

import numpy as np

from lhdist.arrays import Floats, Ints
from lhdist.instruments.base import CALL, PUT, Payoff, Sample
from lhdist.instruments.conditional import Lognormal, log_spot_law
from lhdist.instruments.controls import centred_conditional_spot, spot_controls
from lhdist.instruments.paths import Paths, PricingContext


class Digital(Payoff):
    """Pays 1 at expiry if the spot is above the strike (a call), or at or below it (a put).

    The out-of-the-money side is simulated. The other side pays 1 minus what that one pays.
    """

    types = MappingProxyType({"digital_call": CALL, "digital_put": PUT})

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

        discount = float(paths.context.market.discount(expiry))
        return Sample(flows, discount, controls, by_parity * 1.0, conditional=law is not None)
