"""Conditional Monte Carlo. Given X and Z the spot is lognormal, so Black's formula applies."""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from lhdist.arrays import Floats, Ints
from lhdist.instruments.paths import Paths, drivers
from lhdist.model.market import Market

_TABLE_LIMIT = 9  # The table of Φ runs from -9 to 9.
_CELLS_PER_UNIT = 512


@dataclass(frozen=True, eq=False)
class Lognormal:
    """A lognormal law for each path: its mean, and the mean and standard deviation of its log."""

    forward: Floats
    log_mean: Floats
    log_std: Floats

    @classmethod
    def of(cls, log_forward: Floats, log_variance: Floats) -> "Lognormal":
        """Build the law from the log of its mean and the variance of its log."""
        log_std = np.sqrt(log_variance + 1e-30)
        return cls(np.exp(log_forward), log_forward - log_variance / 2, log_std)

    def digital(self, strikes: Floats, sides: Ints) -> Floats:
        """Return the probability of ending in the money, as [strike, path]."""
        return normal_cdf(self._d2(strikes), sides[:, None].astype(float))

    def option(self, strikes: Floats, sides: Ints) -> Floats:
        """Return Black's undiscounted price, as [strike, path]."""
        signs, d2 = sides[:, None].astype(float), self._d2(strikes)
        value = normal_cdf(d2 + self.log_std, signs)
        value *= self.forward
        cash = normal_cdf(d2, signs)
        cash *= strikes[:, None]
        value -= cash
        value *= signs
        return value

    def option_between(self, strikes: Floats, sides: Ints, low: float, high: float) -> Floats:
        """Return the same for an option that pays only between two levels, which may be 0 or ∞."""
        lows = np.where(sides > 0, np.maximum(strikes, low), low).clip(1e-300, 1e300)
        highs = np.where(sides > 0, high, np.minimum(strikes, high)).clip(lows, 1e300)
        from_low, from_high = self._d2(lows), self._d2(highs)
        asset = normal_cdf(from_low + self.log_std) - normal_cdf(from_high + self.log_std)
        cash = normal_cdf(from_low) - normal_cdf(from_high)
        return sides[:, None] * (self.forward * asset - strikes[:, None] * cash)

    def option_derivative(self, strikes: Floats, sides: Ints, order: int, rate: float) -> Floats:
        """Return the first or second derivative of `option` in x, for means times 1 + rate · x."""
        d2 = self._d2(strikes)
        if order == 1:
            d2 += self.log_std
            value = normal_cdf(d2, sides[:, None].astype(float))
            value *= self.forward
            value *= rate * sides[:, None]
            return value
        value = _normal_density(d2)
        value /= self.log_std
        value *= rate**2 * strikes[:, None]
        return value

    def digital_derivative(self, strikes: Floats, sides: Ints, order: int, rate: float) -> Floats:
        """Return the same derivative of `digital`."""
        d2 = self._d2(strikes)
        slope = _normal_density(d2) * (rate * sides[:, None]) / self.log_std
        return slope if order == 1 else -rate * slope * (d2 / self.log_std + 1)

    def _d2(self, strikes: Floats) -> Floats:
        d2 = self.log_mean - np.log(strikes)[:, None]
        d2 /= self.log_std
        return d2


def log_spot_law(paths: Paths, time: ArrayLike) -> tuple[Floats, Floats]:
    """Return the log of the spot's mean and the variance of its log, given X and Z."""
    law, given = paths.context.spot_law, drivers(paths, time)
    log_forward = np.log(paths.context.market.forward(time))[..., None]
    return law.log_mean(log_forward, given), law.log_variance(given)


def forward_slope(market: Market, time: float) -> float:
    """Return the derivative of the forward in the spot. The forward is linear in it."""
    doubled = replace(market, spot=2 * market.spot)
    return float(doubled.forward(time) - market.forward(time)) / market.spot


def _normal_density(x: Floats) -> Floats:
    """Return the normal density, which is 0 where the table of Φ ends."""
    exponent = np.square(x)
    is_inside = exponent < _TABLE_LIMIT**2
    exponent *= -0.5
    exponent -= math.log(2 * math.pi) / 2
    density = np.exp(exponent.clip(min=-(_TABLE_LIMIT**2), out=exponent), out=exponent)
    density *= is_inside
    return density


def normal_cdf(x: Floats, signs: Floats | float = 1.0) -> Floats:
    """Return the normal distribution function Φ(signs · x), and overwrite `x`.

    This is the inner loop of every conditional price, so it interpolates in a table. The absolute
    error is at most 2e-11. The relative error is at most 1e-7 down to -9, below which it gives 0.
    """
    constant, linear, quadratic = _normal_table()
    x *= signs * _CELLS_PER_UNIT
    x += _TABLE_LIMIT * _CELLS_PER_UNIT + 1
    cell = x.clip(0.0, constant.size - 1.0, out=x).astype(np.intp)
    result = quadratic.take(cell, mode="clip")
    result *= x
    result += linear.take(cell, mode="clip")
    result *= x
    result += constant.take(cell, mode="clip")
    return result


@cache
def _normal_table() -> Floats:
    """Return the coefficients of each cell's parabola, which meets Φ at three Chebyshev points.

    Their variable is the position in the whole table. The first cell is 0, and the last is 1.
    """
    points = (1 + np.cos(np.pi * np.array([1, 3, 5]) / 6)) / 2
    cells = np.arange(1, 2 * _TABLE_LIMIT * _CELLS_PER_UNIT + 1)
    x = (cells - 1 + points[:, None]) / _CELLS_PER_UNIT - _TABLE_LIMIT
    values = np.vectorize(math.erfc)(-x / math.sqrt(2)) / 2
    constant, linear, quadratic = np.linalg.inv(np.vander(points, increasing=True)) @ values
    shifted = [
        constant - (linear - quadratic * cells) * cells,
        linear - 2 * quadratic * cells,
        quadratic,
    ]
    return np.column_stack([[0.0, 0.0, 0.0], np.array(shifted), [1.0, 0.0, 0.0]])
