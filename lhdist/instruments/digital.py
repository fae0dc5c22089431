"""Cash-or-nothing options."""

import numpy as np

from lhdist.arrays import Floats, Ints
from lhdist.instruments.base import Payoff, Sample
from lhdist.instruments.conditional import Lognormal, log_spot_law, spot_controls
from lhdist.instruments.paths import Paths, PricingContext


class Digital(Payoff):
    """Pays 1 at expiry if the spot is above the strike (a call), or at or below it (a put)."""

    def choose_sides(self, context: PricingContext) -> Ints:
        return self.out_of_the_money(float(context.market.forward(self.terms.expiry)))

    def needs(self) -> set[str]:
        return {"integrated_variance", "driver"} if self.reduce else {"spot"}

    def sample(self, paths: Paths) -> Sample:
        market, expiry = paths.context.market, self.terms.expiry
        turned = self.sides != self.simulated_sides
        law = Lognormal.of(*log_spot_law(paths, expiry)) if self.reduce else None

        def flows(rows: slice) -> Floats:
            strikes, sides = self.strikes[rows], self.simulated_sides[rows]
            if law is None:
                chance = (paths.spot(expiry) > strikes[:, None]) == (sides[:, None] > 0)
            else:
                chance = law.digital(strikes, sides)
            return chance * np.where(turned[rows, None], -1.0, 1.0)

        controls = spot_controls(paths, expiry, law.forward - market.forward(expiry)) if law else []
        discount = float(market.discount(expiry))
        return Sample(flows, discount, controls, turned.astype(float), conditional=self.reduce)
