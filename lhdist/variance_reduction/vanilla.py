"""Calls, puts, digitals and forward starts, by Black's formula given X and Z."""

from dataclasses import replace
from functools import partial

import numpy as np

from lhdist.arrays import Floats, Ints
from lhdist.instruments.digital import Digital
from lhdist.instruments.european import European
from lhdist.instruments.forward_start import ForwardStart
from lhdist.instruments.paths import Paths, PricingContext, shared
from lhdist.variance_reduction.base import X_AND_Z, ConditionalOption, PathPricer
from lhdist.variance_reduction.conditional import Lognormal, forward_slope, log_spot_law
from lhdist.variance_reduction.controls import (
    Control,
    centred_conditional_spot,
    exponential_controls,
    spot_controls,
)
from lhdist.variance_reduction.gram_charlier import LognormalOptions
from lhdist.variance_reduction.sample import Reliability, Sample, Sampler
from lhdist.variance_reduction.strip import MANY_STRIKES

_CONDITIONAL = Reliability(conditional=True)


class EuropeanPricer(ConditionalOption[European]):
    def choose_sides(self, context: PricingContext) -> Ints:
        return self.low_variance_sides(context, float(context.market.forward(self.terms.expiry)))

    def reduced(self, paths: Paths) -> Sample:
        market, expiry = paths.context.market, self.terms.expiry
        law, controls = shared(_law_and_controls, paths, expiry)
        strikes, sides = self.strikes, self.simulated_sides

        def few_options(rows: slice) -> Floats:
            return law.option(strikes[rows], sides[rows])

        return Sample(
            LognormalOptions(law, strikes, sides) if strikes.size >= MANY_STRIKES else few_options,
            self.discount(paths),
            controls,
            self.parity(market.forward(expiry) - self.strikes),
            _CONDITIONAL,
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
            self.discount(paths),
            controls,
            self.parity(np.full(sides.size, slope if order == 1 else 0.0)),
            _CONDITIONAL,
        )


class DigitalPricer(PathPricer[Digital]):
    """The out-of-the-money side is simulated. The other side pays whenever that one doesn't."""

    def __init__(self, payoff: Digital, context: PricingContext) -> None:
        super().__init__(payoff, context)
        forward = float(context.market.forward(self.terms.expiry))
        self.simulated_sides = self.out_of_the_money(forward)
        self._by_parity = 1.0 * (self.sides != self.simulated_sides)
        self._payout = payoff.notional(self.terms)

    def reduced_needs(self) -> set[str]:
        return set(X_AND_Z)

    def plain(self, paths: Paths) -> Sample:
        return super().plain(paths).per_unit(self._payout).less(self._by_parity)

    def reduced(self, paths: Paths) -> Sample:
        law, controls = _law_and_controls(paths, self.terms.expiry)
        strikes, sides, signs = self.strikes, self.simulated_sides, 1 - 2 * self._by_parity
        return Sample(
            lambda rows: law.digital(strikes[rows], sides[rows]) * signs[rows, None],
            self.discount(paths) * self._payout,
            controls,
            self._by_parity,
            _CONDITIONAL,
            price_controls=partial(exponential_controls, paths, self.terms.expiry),
        )

    def spot_bump(self, context: PricingContext) -> float:
        return super().spot_bump(context) / (10 if self.can_smooth else 1)

    def spot_derivative(self, order: int) -> Sampler | None:
        return partial(self._black_derivative, order) if self.can_smooth else None

    def _black_derivative(self, order: int, paths: Paths) -> Sample:
        market, expiry = paths.context.market, self.terms.expiry
        law, controls = _law_and_controls(paths, expiry)
        rate = forward_slope(market, expiry) / float(market.forward(expiry))
        return Sample(
            lambda rows: law.digital_derivative(self.strikes[rows], self.sides[rows], order, rate),
            self.discount(paths) * self._payout,
            controls,
            reliability=_CONDITIONAL,
        )


class ForwardStartPricer(ConditionalOption[ForwardStart]):
    """Given X and Z, the return from the start is independent of the spot at the start."""

    @property
    def _dates(self) -> Floats:
        return np.array([self.terms.start, self.terms.expiry])

    def choose_sides(self, context: PricingContext) -> Ints:
        at_start, at_expiry = context.market.forward(self._dates)
        return self.low_variance_sides(context, at_expiry / at_start)

    def reduced(self, paths: Paths) -> Sample:
        dates = self._dates
        log_means, log_variances = log_spot_law(paths, dates)
        ratio = Lognormal.of(log_means[1] - log_means[0], log_variances[1] - log_variances[0])
        means, forwards = np.exp(log_means), paths.context.market.forward(dates)
        on_spot = [centred_conditional_spot(paths, dates[i], means[i]) for i in (0, 1)]
        return Sample(
            lambda rows: ratio.option(self.strikes[rows], self.simulated_sides[rows]) * means[0],
            self.discount(paths),
            spot_controls(paths, self.terms.expiry, *on_spot),
            self.parity(forwards[1] - self.strikes * forwards[0]),
            _CONDITIONAL,
        )


def _law_and_controls(paths: Paths, expiry: float) -> tuple[Lognormal, list[Control]]:
    """Return what the price, the delta and the gamma have in common."""
    law = Lognormal.of(*log_spot_law(paths, expiry))
    return law, spot_controls(paths, expiry, centred_conditional_spot(paths, expiry, law.forward))
