"""Contracts on the VIX and on the continuously sampled variance X / T."""

from dataclasses import dataclass

import numpy as np

from lhdist.analytic import moments
from lhdist.analytic.base import Strip, ValueWithError
from lhdist.analytic.inversion import invert, mean_root
from lhdist.analytic.payoff_transforms import Linear, SquareRoot
from lhdist.analytic.transforms import Cumulant, variance_cumulant, vix_cumulant
from lhdist.arrays import Floats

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
    """A variance `unit`·(1 + Y) for each row, where Y has this cumulant.

    `means` and `deviations` are the mean and the standard deviation of 1 + Y.
    """

    cumulant: Cumulant
    unit: float
    means: Floats
    deviations: Floats

    @property
    def spreads(self) -> Floats:
        """The deviations, or 0 where the variance is treated as certain."""
        return np.where(self.deviations < _CERTAIN * self.means, 0.0, self.deviations)

    @property
    def neglected(self) -> Floats:
        """A bound on the error in a price on 1 + Y that comes of treating it as certain."""
        return self.deviations - self.spreads

    def mean_root(self) -> ValueWithError:
        """Return E√(1 + Y), which is NaN where it is out of tolerance."""
        tolerance = ROOT_TOLERANCE / self.unit**0.5
        found = mean_root(self.cumulant, self.means, self.spreads, tolerance)
        neglected = self.neglected / np.where(self.means > 0, np.sqrt(self.means), 1.0)
        return ValueWithError(found.values, found.errors + neglected)


@dataclass(frozen=True, eq=False)
class VixPrices(ValueWithError):
    """Prices of VIX contracts, with the futures against which their implied vols are quoted."""

    futures: Floats


def vix_contracts(strip: Strip) -> VixPrices:
    """Price futures (side 0) and options, in index points."""
    law = _squared_vix(strip)
    root, unit = law.mean_root(), _POINTS * law.unit**0.5
    payoff = SquareRoot(strip.strikes / unit, strip.sides, root.values, root.errors)
    is_future, futures = strip.sides == 0, root.scaled(unit)
    spreads, tolerance = np.where(is_future, 0.0, law.spreads), VIX_OPTION_TOLERANCE * _POINTS
    options = invert(law.cumulant, spreads, payoff, tolerance / unit).scaled(strip.discounts * unit)
    prices = np.where(is_future, futures.values, options.values)
    return VixPrices(prices, np.where(is_future, futures.errors, options.errors), futures.values)


def variance_swaps(strip: Strip) -> ValueWithError:
    """Price the realised variance less K. Without jumps or a floor, that is X / T - K."""
    fair = strip.model.swap_variance.integral(strip.expiries) / strip.expiries
    return ValueWithError(fair - strip.strikes, np.zeros(fair.size)).scaled(strip.discounts)


def volatility_swaps(strip: Strip) -> ValueWithError:
    """Price √(X / T) - K."""
    law = _realised_variance(strip)
    fair = law.mean_root().scaled(law.unit**0.5)
    return ValueWithError(fair.values - strip.strikes, fair.errors).scaled(strip.discounts)


def variance_options(strip: Strip) -> ValueWithError:
    """Price (±(X / T - K))⁺."""
    law = _realised_variance(strip)
    payoff = Linear(strip.strikes / law.unit, strip.sides, law.means, law.neglected)
    found = invert(law.cumulant, law.spreads, payoff, VARIANCE_OPTION_TOLERANCE)
    return found.scaled(strip.discounts * law.unit)


def _squared_vix(strip: Strip) -> Law:
    model, window = strip.model, strip.vix_window
    expiries, index = np.unique(strip.expiries, return_inverse=True)
    means = np.maximum(model.mean_vix_squared(expiries, window), 0.0)[index]
    variances = np.array([moments.vix_squared_variance(model, each, window) for each in expiries])
    unit = float(means.max()) or 1.0
    cumulant = vix_cumulant(model, strip.expiries, unit, window)
    return Law(cumulant, unit, means / unit, (means > 0) * np.sqrt(variances)[index] / unit)


def _realised_variance(strip: Strip) -> Law:
    model, expiry, ones = strip.model, strip.terms.expiry, np.ones(strip.strikes.size)
    mean = max(moments.integrated_variance_mean(model, expiry), 0.0)
    deviation, unit = moments.integrated_variance_variance(model, expiry) ** 0.5, mean or 1.0
    cumulant = variance_cumulant(model, strip.expiries, unit)
    return Law(cumulant, unit / expiry, ones * mean / unit, ones * deviation / unit)
