"""How each Greek of a payoff is taken on simulated paths: by a formula, or from bumps.

A bump of the model needs paths of its own, which are those of a variant of the job. A bump of the
market only rescales the spot, so each payoff can have one of the size that suits it.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType

import numpy as np

from lhdist.instruments.paths import Paths, PricingContext, in_market
from lhdist.instruments.terms import AMERICAN
from lhdist.model.grid import SAME_TIME
from lhdist.model.shock import MOMENT, Clock, Shock
from lhdist.variance_reduction.base import PathPricer
from lhdist.variance_reduction.sample import Sampler

Stencil = Mapping[int, float]
"""A finite difference, as a weight for each variant of the job. Variant 0 is the job itself."""

_DAY = 1 / 365
_MODEL_BUMPS = 25  # A typical move of the model is about this many of its bumps.


@dataclass(frozen=True)
class Bump:
    """One variant's paths, under a shock of the market."""

    variant: int = 0
    shock: Shock = field(default_factory=Shock)

    def paths(self, variants: Sequence[Paths], pricer: PathPricer) -> Paths:
        """Return the paths on which a contract is evaluated."""
        paths = variants[self.variant]
        if not self.shock.moves_market:
            return paths
        return in_market(paths, self.shock.market(paths.context.market), "spot" in pricer.needs())


Weights = dict[Bump, float]


@dataclass(frozen=True)
class Greek(ABC):
    """A sensitivity, which for any payoff is a weighted sum of samples on bumped paths.

    With `two_roots`, the paths are drawn by that method, so a bump of the model makes a few jump.
    """

    two_roots: bool = field(default=False, kw_only=True)

    @abstractmethod
    def weights(self, pricer: PathPricer, context: PricingContext) -> Weights:
        """Return each bump's weight. They add up to 0, unless there is only one."""

    def sampler(self, pricer: PathPricer) -> Sampler:
        """Return what is evaluated on each bump's paths."""
        return pricer.smoothed

    @abstractmethod
    def typical_move(self, life: float, context: PricingContext) -> float:
        """Return the move of its variable, or the product of two, that reshapes a trade's price."""


@dataclass(frozen=True)
class ModelGreek(Greek):
    """A derivative in the model, whose bump leaves the variance alone up to the time `start`."""

    stencil: Stencil
    start: float = 0.0
    vix_window: float = 0.0

    def weights(self, pricer: PathPricer, context: PricingContext) -> Weights:
        end = pricer.terms.expiry + self.vix_window * ("vix" in pricer.needs())
        if end <= self.start + SAME_TIME:
            return {Bump(): 0.0}
        return {Bump(variant): weight for variant, weight in self.stencil.items()}

    def typical_move(self, life: float, context: PricingContext) -> float:
        return _typical_move(self.stencil)


@dataclass(frozen=True)
class SpotGreek(Greek):
    """The first or second derivative in the spot, of the price or of a stencil's difference."""

    order: int
    stencil: Stencil = field(default_factory=lambda: {0: 1.0})

    def weights(self, pricer: PathPricer, context: PricingContext) -> Weights:
        h = context.market.spot * pricer.spot_bump(context)
        if pricer.spot_derivative(self.order):
            moves = {0.0: 1.0}
        elif self.order == 1:
            moves = {-h: -0.5 / h, h: 0.5 / h}
        else:
            moves = {0.0: -2 / h**2, -h: 1 / h**2, h: 1 / h**2}
        return {
            Bump(variant, Shock(spot=move)): outer * inner
            for variant, outer in self.stencil.items()
            for move, inner in moves.items()
        }

    def sampler(self, pricer: PathPricer) -> Sampler:
        return pricer.spot_derivative(self.order) or pricer.smoothed

    def typical_move(self, life: float, context: PricingContext) -> float:
        in_spot = context.market.spot * context.spot_deviation(life)
        return _typical_move(self.stencil) * in_spot**self.order


@dataclass(frozen=True)
class MinVarianceDelta(Greek):
    """Delta, plus the `stencil` of the variance's mean response to a move of the spot."""

    stencil: Stencil

    def weights(self, pricer: PathPricer, context: PricingContext) -> Weights:
        h = context.market.spot * pricer.spot_bump(context)
        in_spot = {Bump(0, Shock(spot=move)): 0.5 / move for move in (-h, h)}
        return in_spot | {Bump(variant): weight for variant, weight in self.stencil.items()}

    def typical_move(self, life: float, context: PricingContext) -> float:
        return context.market.spot * context.spot_deviation(life)


@dataclass(frozen=True)
class Rho(Greek):
    """The derivative in a parallel shift of the interest rates, or of the dividend yields."""

    of_dividends: bool

    def weights(self, pricer: PathPricer, context: PricingContext) -> Weights:
        h = pricer.rate_bump(context)
        return {
            Bump(0, Shock(dividend=move) if self.of_dividends else Shock(rate=move)): 0.5 / move
            for move in (-h, h)
        }

    def typical_move(self, life: float, context: PricingContext) -> float:
        return context.spot_deviation(life) / life


@dataclass(frozen=True)
class TimeDecay(Greek):
    """The change for each year by which every date draws nearer.

    It is the sum of two derivatives. One has less time for the variance, on the variants whose
    `clocks` are given here. The other has less time for interest and dividends.
    """

    clocks: Mapping[int, Clock]

    def weights(self, pricer: PathPricer, context: PricingContext) -> Weights:
        dates = pricer.future_dates(context)
        if not dates:
            return {_nearer(MOMENT, move): 0.5 / move for move in (-_DAY, _DAY)}
        latest = dates[0] + SAME_TIME if len(dates) > 1 else np.inf
        span = max(clock.span for clock in self.clocks.values() if clock.span <= latest)
        # The market's clock must match the variance's only where the payoff is watched throughout.
        is_watched = pricer.terms.is_continuous or pricer.terms.exercise == AMERICAN
        market_span = min(span, dates[0]) if is_watched else MOMENT
        weights = {}
        for variant, clock in self.clocks.items():
            if clock.span == span:
                move = dates[0] - float(clock(dates[0]))
                weights[Bump(variant)] = 0.5 / move
                weights[_nearer(market_span, move)] = 0.5 / move
        return weights

    def typical_move(self, life: float, context: PricingContext) -> float:
        return life


def _typical_move(stencil: Stencil) -> float:
    return _MODEL_BUMPS / sum(map(abs, stencil.values())) if len(stencil) > 1 else 1.0


def _nearer(span: float, advance: float) -> Bump:
    return Bump(0, Shock(clock=Clock(span, advance)))


ON_SAME_PATHS: Mapping[str, Greek] = MappingProxyType(
    {
        "delta": SpotGreek(1),
        "gamma": SpotGreek(2),
        "rate_rho": Rho(of_dividends=False),
        "dividend_rho": Rho(of_dividends=True),
    }
)
"""The Greeks that need no paths but the job's own."""
