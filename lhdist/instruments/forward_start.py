"""Options whose strike is set at a later date."""

from collections.abc import Sequence
from types import MappingProxyType

import numpy as np

from lhdist.arrays import Floats, Ints
from lhdist.instruments.base import CALL, PUT, Sample, SpotOption, Status
from lhdist.instruments.conditional import Lognormal, log_spot_law
from lhdist.instruments.controls import centred_conditional_spot, spot_controls
from lhdist.instruments.history import closes_at
from lhdist.instruments.paths import Paths, PricingContext
from lhdist.instruments.terms import FRACTION_OF_SPOT, Instrument, is_past


class ForwardStart(SpotOption):
    """Pays (±(S(expiry) - strike · S(start)))⁺ at expiry."""

    types = MappingProxyType({"forward_start_call": CALL, "forward_start_put": PUT})
    required = ("strike", "start")
    strike_unit = FRACTION_OF_SPOT

    @classmethod
    def spot_times(cls, terms: Instrument, trading_days: Sequence[float]) -> tuple[float, ...]:
        return terms.start or 0.0, terms.expiry

    @classmethod
    def progress(cls, terms: Instrument, spot: float) -> Status:
        if not is_past(start := terms.start or 0.0):
            return Status()
        strike = cls.strike_of(terms) * float(closes_at(terms, start))
        option = terms.as_european(cls.types[terms.type] == CALL, strike)
        return Status(f"struck at {strike:.6g}", becomes=option)

    @property
    def _dates(self) -> Floats:
        return np.array([self.terms.start, self.terms.expiry])

    def choose_sides(self, context: PricingContext) -> Ints:
        at_start, at_expiry = context.market.forward(self._dates)
        return self.low_variance_sides(context, at_expiry / at_start)

    def sample(self, paths: Paths) -> Sample:
        market, dates = paths.context.market, self._dates
        discount = float(market.discount(self.terms.expiry))
        if not self.variance_reduction:
            at_start, at_expiry = paths.spot(dates)
            per_unit = self.option_flows(at_expiry / at_start)
            return Sample(lambda rows: per_unit(rows) * at_start, discount)
        log_means, log_variances = log_spot_law(paths, dates)
        ratio = Lognormal.of(log_means[1] - log_means[0], log_variances[1] - log_variances[0])
        means, forwards = np.exp(log_means), market.forward(dates)
        on_spot = [centred_conditional_spot(paths, dates[i], means[i]) for i in (0, 1)]
        return Sample(
            lambda rows: ratio.option(self.strikes[rows], self.simulated_sides[rows]) * means[0],
            discount,
            spot_controls(paths, self.terms.expiry, *on_spot),
            self.parity(forwards[1] - self.strikes * forwards[0]),
            conditional=True,
        )
