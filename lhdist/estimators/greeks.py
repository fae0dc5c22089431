"""How each Greek of a payoff is taken on simulated paths: by a formula, or from bumps.

A bump of the model needs paths of its own, which are those of a variant of the job. A bump of the
market only rescales the spot, so each payoff can have one of the size that suits it.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import MappingProxyType

import numpy as np
from numpy.typing import ArrayLike

from lhdist.arrays import Floats
from lhdist.instruments.base import Payoff, Sampler
from lhdist.instruments.exercise_rule import discrete_pieces
from lhdist.instruments.paths import Clock, Paths, PricingContext, rescaled_spot
from lhdist.instruments.terms import AMERICAN
from lhdist.model.grid import SAME_TIME
from lhdist.model.market import Market, ZeroCurve

Stencil = Mapping[int, float]
"""A finite difference, as a weight for each variant of the job. Variant 0 is the job itself."""

_DAY, _MOMENT = 1 / 365, 1e-6


@dataclass(frozen=True)
class Bump:
    """One variant's paths, with shifts of the spot and the curves, and the dates on a clock."""

    variant: int = 0
    spot: float = 0.0
    rate: float = 0.0
    dividend: float = 0.0
    clock: Clock | None = None

    def paths(self, variants: Sequence[Paths], payoff: Payoff) -> Paths:
        """Return the paths on which the payoff is evaluated."""
        paths = variants[self.variant]
        if self == Bump(self.variant):
            return paths
        context, values = paths.context, dict(paths.values)
        market = self._market(context.market, payoff)
        if "spot" in payoff.needs():
            values["spot"] = rescaled_spot(paths, market)
        return replace(paths, context=replace(context, market=market), values=values)

    def _market(self, market: Market, payoff: Payoff) -> Market:
        rate = replace(market.rate, rates=market.rate.rates + self.rate)
        dividend = replace(market.dividend, rates=market.dividend.rates + self.dividend)
        if self.clock:
            is_american = payoff.terms.exercise == AMERICAN
            rate = _NearerCurve(rate.times, rate.rates, self.clock)
            dividend = _NearerCurve(dividend.times, dividend.rates, self.clock, is_american)
        return replace(market, spot=market.spot + self.spot, rate=rate, dividend=dividend)


Weights = dict[Bump, float]


class Greek(ABC):
    """A sensitivity, which for any payoff is a weighted sum of samples on bumped paths."""

    @abstractmethod
    def weights(self, payoff: Payoff, context: PricingContext) -> Weights:
        """Return each bump's weight. They add up to 0, unless there is only one."""

    def sampler(self, payoff: Payoff) -> Sampler:
        """Return what is evaluated on each bump's paths."""
        return payoff.smoothed


@dataclass(frozen=True)
class ModelGreek(Greek):
    """A derivative in the model, whose bump leaves the variance alone up to the time `start`."""

    stencil: Stencil
    start: float = 0.0
    vix_window: float = 0.0

    def weights(self, payoff: Payoff, context: PricingContext) -> Weights:
        end = payoff.terms.expiry + self.vix_window * ("vix" in payoff.needs())
        if end <= self.start + SAME_TIME:
            return {Bump(): 0.0}
        return {Bump(variant): weight for variant, weight in self.stencil.items()}


@dataclass(frozen=True)
class SpotGreek(Greek):
    """The first or second derivative in the spot, of the price or of a stencil's difference."""

    order: int
    stencil: Stencil = field(default_factory=lambda: {0: 1.0})

    def weights(self, payoff: Payoff, context: PricingContext) -> Weights:
        h = context.market.spot * payoff.spot_bump(context)
        if payoff.spot_derivative(self.order):
            moves = {0.0: 1.0}
        elif self.order == 1:
            moves = {-h: -0.5 / h, h: 0.5 / h}
        else:
            moves = {0.0: -2 / h**2, -h: 1 / h**2, h: 1 / h**2}
        return {
            Bump(variant, spot=move): outer * inner
            for variant, outer in self.stencil.items()
            for move, inner in moves.items()
        }

    def sampler(self, payoff: Payoff) -> Sampler:
        return payoff.spot_derivative(self.order) or payoff.smoothed


@dataclass(frozen=True)
class Rho(Greek):
    """The derivative in a parallel shift of the interest rates, or of the dividend yields."""

    of_dividends: bool

    def weights(self, payoff: Payoff, context: PricingContext) -> Weights:
        h = payoff.spot_bump(context) / max(payoff.terms.payment_time, _DAY)
        return {
            Bump(dividend=move) if self.of_dividends else Bump(rate=move): 0.5 / move
            for move in (-h, h)
        }


@dataclass(frozen=True)
class TimeDecay(Greek):
    """The change for each year by which every date draws nearer.

    It is the sum of two derivatives. One has less time for the variance, on the variants whose
    `clocks` are given here. The other has less time for interest and dividends.
    """

    clocks: Mapping[int, Clock]

    def weights(self, payoff: Payoff, context: PricingContext) -> Weights:
        dates = payoff.future_dates(context.market)
        if not dates:
            return {Bump(clock=Clock(_MOMENT, move)): 0.5 / move for move in (-_DAY, _DAY)}
        latest = dates[0] + SAME_TIME if len(dates) > 1 else np.inf
        span = max(clock.span for clock in self.clocks.values() if clock.span <= latest)
        # The market's clock must match the variance's only where the payoff is watched throughout.
        is_watched = payoff.terms.is_continuous or payoff.terms.exercise == AMERICAN
        market_span = min(span, dates[0]) if is_watched else _MOMENT
        weights = {}
        for variant, clock in self.clocks.items():
            if clock.span == span:
                move = dates[0] - float(clock(dates[0]))
                weights[Bump(variant)] = 0.5 / move
                weights[Bump(clock=Clock(market_span, move))] = 0.5 / move
        return weights


ON_SAME_PATHS: Mapping[str, Greek] = MappingProxyType(
    {
        "delta": SpotGreek(1),
        "gamma": SpotGreek(2),
        "rate_rho": Rho(of_dividends=False),
        "dividend_rho": Rho(of_dividends=True),
    }
)
"""The Greeks that need no paths but the job's own."""


@dataclass(frozen=True, eq=False)
class _NearerCurve(ZeroCurve):
    """A curve on which each time moves by a clock, at the forward rate just before that time.

    With `dated_dividends`, the pieces that stand for discrete dividends move along with the dates.
    """

    clock: Clock
    dated_dividends: bool = False

    def discount(self, time: ArrayLike) -> Floats:
        forwards = np.diff(self.rates * self.times, prepend=0) / np.diff(self.times, prepend=0)
        if self.dated_dividends:
            forwards[discrete_pieces(ZeroCurve(self.times, self.rates))] = 0.0
        piece = self.times.searchsorted(np.subtract(time, SAME_TIME))
        rate = np.append(forwards, self.rates[-1])[piece]
        return super().discount(time) * np.exp(rate * np.subtract(time, self.clock(time)))
