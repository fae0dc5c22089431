"""Calls and puts."""

from lhdist.arrays import Ints
from lhdist.instruments.base import Sample, SpotOption
from lhdist.instruments.conditional import Lognormal, log_spot_law, spot_controls
from lhdist.instruments.paths import Paths, PricingContext


class European(SpotOption):
    """Pays (±(S - strike))⁺ at expiry."""

    def choose_sides(self, context: PricingContext) -> Ints:
        return self.quieter_sides(context, float(context.market.forward(self.terms.expiry)))

    def sample(self, paths: Paths) -> Sample:
        market, expiry = paths.context.market, self.terms.expiry
        discount, forward = float(market.discount(expiry)), market.forward(expiry)
        if not self.reduce:
            return Sample(self.exercise(paths.spot(expiry)), discount)
        spot = Lognormal.of(*log_spot_law(paths, expiry))
        return Sample(
            lambda rows: spot.option(self.strikes[rows], self.simulated_sides[rows]),
            discount,
            spot_controls(paths, expiry, spot.forward - forward),
            self.parity(forward - self.strikes),
            conditional=True,
        )
