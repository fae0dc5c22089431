"""Options on the average of the spot."""

import numpy as np

from lhdist.arrays import Floats, Ints
from lhdist.instruments.base import Sample, SpotOption
from lhdist.instruments.conditional import Lognormal, log_spot_law, spot_controls
from lhdist.instruments.paths import Paths, PricingContext


class Asian(SpotOption):
    """Pays (±(A - strike))⁺ at expiry, where A is the mean of the spot at the fixings.

    Given X and Z the geometric mean is lognormal. Its option is priced in closed form on each
    path, and only the small gap to the arithmetic one is left to chance.
    """

    required = ("strike", "fixings")
    optional = ("average",)

    @property
    def _geometric(self) -> bool:
        return self.terms.average == "geometric"

    def choose_sides(self, context: PricingContext) -> Ints:
        if self._geometric:
            return self.sides  # its mean isn't known, so there is no parity
        return self.quieter_sides(context, context.market.forward(self.terms.fixings).mean())

    def needs(self) -> set[str]:
        return super().needs() | (set() if self._geometric else {"spot"})

    def sample(self, paths: Paths) -> Sample:
        market, fixings = paths.context.market, self.terms.fixings
        discount = float(market.discount(self.terms.expiry))
        if not self.reduce:
            spots = paths.spot(fixings)
            average = _geometric_mean(spots) if self._geometric else spots.mean(axis=0)
            return Sample(self.exercise(average), discount)

        log_means, log_variances = log_spot_law(paths, fixings)
        law, forward = _geometric_law(log_means, log_variances), market.forward(fixings).mean()
        martingales = [np.exp(log_means).mean(axis=0) - forward]

        def closed_form(rows: slice) -> Floats:
            return law.option(self.strikes[rows], self.simulated_sides[rows])

        def time_value(rows: slice) -> Floats:
            """With one fixing, the control replicates the rest of the flows."""
            return law.option(self.strikes[rows], self.out_of_the_money(forward)[rows])

        if self._geometric:
            controls = spot_controls(paths, fixings[-1], *martingales)
            remainder = time_value if len(fixings) == 1 else None
            return Sample(closed_form, discount, controls, conditional=True, remainder=remainder)
        spots = paths.spot(fixings)
        average, proxy = spots.mean(axis=0), _geometric_mean(spots)
        wanted, drawn = self.exercise(average), self.exercise(proxy)

        def gap(rows: slice) -> Floats:
            return wanted(rows) - drawn(rows)

        martingales += [average - forward, proxy - law.forward]
        return Sample(
            lambda rows: gap(rows) + closed_form(rows),
            discount,
            spot_controls(paths, fixings[-1], *martingales),
            self.parity(forward - self.strikes),
            conditional=True,
            remainder=gap if len(fixings) > 1 else None,
        )


def _geometric_mean(spots: Floats) -> Floats:
    return np.exp(np.log(spots).mean(axis=0))


def _geometric_law(log_means: Floats, log_variances: Floats) -> Lognormal:
    count = len(log_means)
    pairs = (2 * np.arange(count, 0, -1) - 1) / count**2  # how often each date is a pair's earlier
    log_variance = pairs @ log_variances
    centre = (log_means - log_variances / 2).mean(axis=0)
    return Lognormal.of(centre + log_variance / 2, log_variance)
