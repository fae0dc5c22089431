"""Asian options, from the closed form that a geometric average has given X and Z."""

from dataclasses import replace
from functools import partial

import numpy as np

from lhdist.arrays import Floats, Ints
from lhdist.instruments.asian import Asian, geometric_mean
from lhdist.instruments.base import PUT
from lhdist.instruments.history import closes_at
from lhdist.instruments.paths import Paths, PricingContext
from lhdist.instruments.terms import is_future, is_past
from lhdist.variance_reduction.base import SPOT_BUMP, X_AND_Z, ConditionalOption
from lhdist.variance_reduction.conditional import Lognormal, log_spot_law
from lhdist.variance_reduction.controls import (
    Control,
    average_controls,
    centred_conditional_spot,
    centred_spot,
    control_key,
    spot_controls,
)
from lhdist.variance_reduction.sample import Reliability, Sample


class AsianPricer(ConditionalOption[Asian]):
    """An arithmetic option is the geometric closed form plus the sampled gap between the payoffs.

    A seasoned arithmetic option is a share of an option on the remaining fixings, whose strike is
    what they must average to reach the original one.
    """

    def __init__(self, payoff: Asian, context: PricingContext) -> None:
        terms, self._share = payoff.terms, 1.0
        self._is_geometric = terms.average == "geometric"
        if terms.is_seasoned and not self._is_geometric:
            closes = closes_at(terms, list(filter(is_past, terms.fixings)))
            remaining, accrued = terms.fixings[closes.size :], closes.sum() / len(terms.fixings)
            self._share, payoff = len(remaining) / len(terms.fixings), payoff.rows(slice(None))
            payoff.terms = replace(terms, fixings=remaining)
            payoff.strike = (payoff.strike - accrued) / self._share
        super().__init__(payoff, context)
        # The past fixings alone may have carried the average above the strike.
        self._worthless = (self.strikes <= 0) & (self.simulated_sides == PUT)

    def choose_sides(self, context: PricingContext) -> Ints:
        if self._is_geometric:
            return self.sides  # Parity would need the geometric average's mean, which is unknown.
        return self.low_variance_sides(context, context.market.forward(self.terms.fixings).mean())

    def reduced_needs(self) -> set[str]:
        return set(X_AND_Z) if self._is_geometric else {"spot", *X_AND_Z}

    def spot_bump(self, context: PricingContext) -> float:
        deviations = [context.spot_deviation(t) for t in self.terms.fixings if is_future(t)]
        of_average = float(np.sqrt(_pair_shares(len(deviations)) @ np.square(deviations)))
        return SPOT_BUMP * of_average / (5 if self._is_geometric and self.can_smooth else 1)

    def plain(self, paths: Paths) -> Sample:
        sample, reliability = super().plain(paths), Reliability(certain=self._worthless)
        return replace(sample, discount=sample.discount * self._share, reliability=reliability)

    def reduced(self, paths: Paths) -> Sample:
        market, fixings = paths.context.market, self.terms.fixings
        discount = self.discount(paths) * self._share
        log_means, log_variances = log_spot_law(paths, fixings)
        law, forwards = _geometric_law(log_means, log_variances), market.forward(fixings)
        on_spot = [centred_conditional_spot(paths, fixings, np.exp(log_means).mean(axis=0))]
        further = partial(average_controls, paths, fixings, _pair_shares(len(fixings)))

        def closed_form(rows: slice) -> Floats:
            return law.option(self.strikes[rows].clip(1e-300), self.simulated_sides[rows])

        def time_value(rows: slice) -> Floats:
            return law.option(self.strikes[rows], self.out_of_the_money(forwards.mean())[rows])

        if self._is_geometric:
            controls = spot_controls(paths, fixings[-1], *on_spot)
            # With a single fixing, a control replicates everything but the time value.
            remainder = time_value if len(fixings) == 1 else None
            reliability = Reliability(
                conditional=True, remainder=remainder, conditional_remainder=True
            )
            return Sample(closed_form, discount, controls, 0.0, reliability, price_controls=further)

        spots = paths.spot(fixings)
        arithmetic, geometric = spots.mean(axis=0), geometric_mean(spots)
        key = control_key("geometric average", paths, fixings, *np.log(forwards))
        on_spot += [centred_spot(paths, fixings, arithmetic), Control(key, geometric - law.forward)]

        def gap(rows: slice) -> Floats:
            return self.option_flows(arithmetic)(rows) - self.option_flows(geometric)(rows)

        remainder = gap if len(fixings) > 1 else None  # With a single fixing there is no gap.
        return Sample(
            lambda rows: gap(rows) + closed_form(rows),
            discount,
            spot_controls(paths, fixings[-1], *on_spot),
            self.parity(forwards.mean() - self.strikes),
            Reliability(conditional=True, remainder=remainder, certain=self._worthless),
            price_controls=further,
        )


def _pair_shares(count: int) -> Floats:
    """Return, for each fixing, the share of all pairs of fixings in which it is the earlier.

    The covariance of two log-spots is the variance of the earlier one, so these are the weights of
    the variances in that of the average.
    """
    return (2 * np.arange(count, 0, -1) - 1) / count**2


def _geometric_law(log_means: Floats, log_variances: Floats) -> Lognormal:
    """Return the law of the geometric average, from the `log_spot_law` at each fixing."""
    log_variance = _pair_shares(len(log_means)) @ log_variances
    log_mean = (log_means - log_variances / 2).mean(axis=0)
    return Lognormal.of(log_mean + log_variance / 2, log_variance)
