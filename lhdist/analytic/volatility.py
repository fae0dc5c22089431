"""Contracts on the VIX and on the continuously sampled variance X / T."""

import math
from dataclasses import dataclass

import numpy as np

from lhdist.analytic import moments
from lhdist.analytic.base import Strip, ValueWithError
from lhdist.analytic.inversion import invert, mean_root
from lhdist.analytic.payoff_transforms import Linear, PayoffTransform, SquareRoot
from lhdist.analytic.transforms import Cumulant, variance_cumulant, vix_cumulant

ROOT_TOLERANCE = 1e-5
"""The largest error given out, as a volatility, of a VIX future or a volatility swap."""

VIX_OPTION_TOLERANCE = 5e-5
"""The same for a VIX option: 0.005 index points."""

VARIANCE_OPTION_TOLERANCE = 1e-6
"""The same for a variance option, as a share of the mean variance."""

_POINTS = 100.0
_CERTAIN = 1e-8  # below this relative spread, rounding in the transform outweighs the noise


@dataclass(frozen=True, eq=False)
class Law:
    """A variance `mean`·(1 + Y), where Y has this cumulant and standard deviation."""

    cumulant: Cumulant
    mean: float
    spread: float

    @classmethod
    def of(cls, cumulant: Cumulant, mean: float, variance: float) -> "Law":
        return cls(cumulant, max(mean, 0.0), math.sqrt(variance) / mean if mean > 0 else 0.0)

    def root(self) -> SquareRoot:
        """The payoffs on √(1 + Y), with its mean, which is NaN if that is out of tolerance."""
        if self.spread < _CERTAIN:
            return SquareRoot(1.0, self.spread**2)
        return SquareRoot(*mean_root(self.cumulant, self.spread, ROOT_TOLERANCE / self.mean**0.5))

    def options(
        self, payoff: PayoffTransform, strip: Strip, unit: float, tolerance: float
    ) -> ValueWithError:
        """The strip's options, where the payoff's underlying is worth `unit` at Y = 0."""
        if self.spread < _CERTAIN:
            prices = np.maximum(strip.sides * (unit - strip.strikes), 0.0)
            return ValueWithError(prices, np.full(prices.size, unit * self.spread)).scaled(
                strip.discount
            )
        strikes = strip.strikes / unit
        found = invert(self.cumulant, self.spread, payoff, strikes, strip.sides, tolerance / unit)
        return found.scaled(strip.discount * unit)


@dataclass(frozen=True, eq=False)
class VixPrices(ValueWithError):
    """Prices of VIX contracts, with the future against which their implied vols are quoted."""

    future: float


def vix_contracts(strip: Strip) -> VixPrices:
    """Futures (side 0) and options, in index points."""
    terms = strip.model, strip.expiry, strip.vix_window
    mean = float(strip.model.mean_vix_squared(strip.expiry, strip.vix_window))
    law = Law.of(vix_cumulant(*terms), mean, moments.vix_squared_variance(*terms))
    payoff, unit = law.root(), _POINTS * math.sqrt(law.mean)
    options = law.options(payoff, strip, unit, VIX_OPTION_TOLERANCE * _POINTS)
    future = unit * payoff.mean
    prices = np.where(strip.sides == 0, future, options.values)
    errors = np.where(strip.sides == 0, unit * payoff.mean_error, options.errors)
    return VixPrices(prices, errors, future)


def variance_swaps(strip: Strip) -> ValueWithError:
    """X / T - K."""
    mean = moments.integrated_variance_mean(strip.model, strip.expiry) / strip.expiry
    return _swaps(strip, mean, 0.0)


def volatility_swaps(strip: Strip) -> ValueWithError:
    """√(X / T) - K."""
    law = _realised_variance(strip)
    root, unit = law.root(), math.sqrt(law.mean)
    return _swaps(strip, unit * root.mean, unit * root.mean_error)


def variance_options(strip: Strip) -> ValueWithError:
    """(±(X / T - K))⁺."""
    law = _realised_variance(strip)
    return law.options(Linear(), strip, law.mean, VARIANCE_OPTION_TOLERANCE * law.mean)


def _realised_variance(strip: Strip) -> Law:
    model, expiry = strip.model, strip.expiry
    return Law.of(
        variance_cumulant(model, expiry),
        moments.integrated_variance_mean(model, expiry) / expiry,
        moments.integrated_variance_variance(model, expiry) / expiry**2,
    )


def _swaps(strip: Strip, fair: float, error: float) -> ValueWithError:
    return ValueWithError(fair - strip.strikes, np.full(strip.strikes.size, error)).scaled(
        strip.discount
    )
