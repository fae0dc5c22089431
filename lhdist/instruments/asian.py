"""Options on the average of the spot."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from types import MappingProxyType

import numpy as np

from lhdist.arrays import Floats, Ints
from lhdist.instruments.base import CALL, PUT, SPOT_BUMP, Sample, SpotOption
from lhdist.instruments.conditional import Lognormal, log_spot_law
from lhdist.instruments.controls import (
    Control,
    average_controls,
    centred_conditional_spot,
    centred_spot,
    control_key,
    spot_controls,
)
from lhdist.instruments.history import closes_at
from lhdist.instruments.paths import Paths, PricingContext
from lhdist.instruments.terms import Instrument, is_future, is_past


class Asian(SpotOption):
    """Pays (±(A - strike))⁺ at expiry, where A is the average of the spot at the fixings.

    Given X and Z, the geometric average is lognormal, so its option has a closed form on each
    path. An arithmetic option is that closed form plus the sampled gap between the two payoffs.

    A seasoned arithmetic option is a share of an option on the remaining fixings, whose strike is
    what they must average to reach the original one.
    """

    types = MappingProxyType({"asian_call": CALL, "asian_put": PUT})
    required = ("strike", "fixings")
    optional = ("average", "start")

    def __init__(self, instruments: Sequence[Instrument], context: PricingContext) -> None:
        terms, self._share = instruments[0], 1.0
        if terms.average != "geometric" and terms.is_seasoned and is_future(terms.last_fixing):
            closes = closes_at(terms, list(filter(is_past, terms.fixings)))
            remaining, accrued = terms.fixings[closes.size :], closes.sum() / len(terms.fixings)
            self._share = share = len(remaining) / len(terms.fixings)
            instruments = [
                replace(each, fixings=remaining, strike=(self.strike_of(each) - accrued) / share)
                for each in instruments
            ]
        super().__init__(instruments, context)

    @property
    def _is_geometric(self) -> bool:
        return self.terms.average == "geometric"

    def choose_sides(self, context: PricingContext) -> Ints:
        if self._is_geometric:
            return self.sides  # Parity would need the geometric average's mean, which is unknown.
        return self.low_variance_sides(context, context.market.forward(self.terms.fixings).mean())

    def needs(self) -> set[str]:
        return super().needs() | (set() if self._is_geometric else {"spot"})

    def spot_bump(self, context: PricingContext) -> float:
        deviations = [context.spot_deviation(t) for t in self.terms.fixings if is_future(t)]
        of_average = float(np.sqrt(_pair_shares(len(deviations)) @ np.square(deviations)))
        return SPOT_BUMP * of_average / (5 if self._is_geometric and self.can_smooth else 1)

    def sample(self, paths: Paths) -> Sample:
        market, fixings = paths.context.market, self.terms.fixings
        discount = float(market.discount(self.terms.expiry)) * self._share
        # The past fixings alone may have carried the average above the strike.
        worthless = (self.strikes <= 0) & (self.simulated_sides == PUT)
        if not self.variance_reduction:
            spots = paths.spot(fixings)
            average = _geometric_mean(spots) if self._is_geometric else spots.mean(axis=0)
            return Sample(self.option_flows(average), discount, certain=worthless)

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
            return Sample(
                closed_form,
                discount,
                controls,
                conditional=True,
                remainder=remainder,
                conditional_remainder=True,
                price_controls=further,
            )

        spots = paths.spot(fixings)
        arithmetic, geometric = spots.mean(axis=0), _geometric_mean(spots)
        key = control_key("geometric average", paths, fixings, *np.log(forwards))
        on_spot += [centred_spot(paths, fixings, arithmetic), Control(key, geometric - law.forward)]

        def gap(rows: slice) -> Floats:
            return self.option_flows(arithmetic)(rows) - self.option_flows(geometric)(rows)

        return Sample(
            lambda rows: gap(rows) + closed_form(rows),
            discount,
            spot_controls(paths, fixings[-1], *on_spot),
            self.parity(forwards.mean() - self.strikes),
            conditional=True,
            remainder=gap if len(fixings) > 1 else None,  # With a single fixing there is no gap.
            certain=worthless,
            price_controls=further,
        )


def _geometric_mean(spots: Floats) -> Floats:
    return np.exp(np.log(spots).mean(axis=0))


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
