"""Options whose strike is set at a later date."""

import numpy as np

from lhdist.arrays import Ints
from lhdist.instruments.base import Sample, SpotOption
from lhdist.instruments.conditional import Lognormal, log_spot_law, spot_controls
from lhdist.instruments.paths import Paths, PricingContext


class ForwardStart(SpotOption):
    """Pays (±(S(expiry) - strike · S(start)))⁺ at expiry."""

    required = ("strike", "start")

    def choose_sides(self, context: PricingContext) -> Ints:
        at_start, at_expiry = context.market.forward(self.terms.dates)
        return self.quieter_sides(context, at_expiry / at_start)

    def sample(self, paths: Paths) -> Sample:
        market, dates = paths.context.market, self.terms.dates
        discount = float(market.discount(self.terms.expiry))
        if not self.reduce:
            first, last = paths.spot(dates)
            per_unit = self.exercise(last / first)
            return Sample(lambda rows: per_unit(rows) * first, discount)
        log_means, log_variances = log_spot_law(paths, dates)
        ratio = Lognormal.of(log_means[1] - log_means[0], log_variances[1] - log_variances[0])
        means, forwards = np.exp(log_means), market.forward(dates)
        return Sample(
            lambda rows: ratio.option(self.strikes[rows], self.simulated_sides[rows]) * means[0],
            discount,
            spot_controls(paths, self.terms.expiry, *(means - forwards[:, None])),
            self.parity(forwards[1] - self.strikes * forwards[0]),
            conditional=True,
        )
