"""The spot given X and Z: it is lognormal, so much of a payoff's noise can be integrated out."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from lhdist.arrays import Floats, Ints
from lhdist.instruments.paths import Paths


@dataclass(frozen=True, eq=False)
class Lognormal:
    """For each path, a variable's mean `forward`, and the `centre` and `spread` of its log."""

    forward: Floats
    centre: Floats
    spread: Floats

    @classmethod
    def of(cls, log_forward: Floats, log_variance: Floats) -> "Lognormal":
        spread = np.sqrt(log_variance + 1e-30)
        return cls(np.exp(log_forward), log_forward - log_variance / 2, spread)

    def digital(self, strikes: Floats, sides: Ints) -> Floats:
        """The chance of ending in the money, as [strike, path]."""
        return normal_cdf(self._d2(strikes), sides[:, None].astype(float))

    def option(self, strikes: Floats, sides: Ints) -> Floats:
        """Black's undiscounted price, as [strike, path]."""
        signs, d2 = sides[:, None].astype(float), self._d2(strikes)
        value = normal_cdf(d2 + self.spread, signs)
        value *= self.forward
        cash = normal_cdf(d2, signs)
        cash *= strikes[:, None]
        value -= cash
        value *= signs
        return value

    def _d2(self, strikes: Floats) -> Floats:
        d2 = self.centre - np.log(strikes)[:, None]
        d2 /= self.spread
        return d2


def log_spot_law(paths: Paths, time: ArrayLike) -> tuple[Floats, Floats]:
    """The log of the spot's mean, and the variance of its log, given X and Z."""
    rho, x = paths.context.rho, paths.integrated_variance(time)
    level = np.log(paths.context.market.forward(time))[..., None]
    return level + rho * paths.driver(time) - rho**2 / 2 * x, (1 - rho**2) * x


def variance_controls(paths: Paths, time: float) -> list[Floats]:
    """Z, and X less its mean. Where the scheme hasn't that mean, Z² stands in for it."""
    x, z = paths.integrated_variance(time), paths.driver(time)
    centred = paths.centred("integrated_variance", x, time)
    return [z, x - z**2 if centred is None else centred]


def spot_controls(paths: Paths, time: float, *martingales: Floats) -> list[Floats]:
    """The variance's controls, and the spot-like `martingales` unless their tail is too heavy."""
    return [
        *variance_controls(paths, time),
        *(() if paths.context.has_heavy_tail(time) else martingales),
    ]


_REACH = 9
_CELLS = 512  # in each unit


def normal_cdf(x: Floats, signs: Floats | float = 1.0) -> Floats:
    """Φ(±x) to 2e-11, and to 1e-7 of itself down to -9, below which it is 0. Overwrites `x`."""
    level, slope, bend = _table()
    x *= signs * _CELLS
    x += _REACH * _CELLS + 1
    cell = x.clip(0.0, level.size - 1.0, out=x).astype(np.intp)
    result = bend.take(cell, mode="clip")
    result *= x
    result += slope.take(cell, mode="clip")
    result *= x
    result += level.take(cell, mode="clip")
    return result


@cache
def _table() -> Floats:
    """Each cell's parabola through its Chebyshev points, between a cell of 0 and a cell of 1."""
    points = (1 + np.cos(np.pi * np.array([1, 3, 5]) / 6)) / 2
    cells = np.arange(1, 2 * _REACH * _CELLS + 1)
    x = (cells - 1 + points[:, None]) / _CELLS - _REACH
    values = np.vectorize(math.erfc)(-x / math.sqrt(2)) / 2
    level, slope, bend = np.linalg.inv(np.vander(points, increasing=True)) @ values
    from_origin = [level - (slope - bend * cells) * cells, slope - 2 * bend * cells, bend]
    return np.column_stack([[0.0, 0.0, 0.0], np.array(from_origin), [1.0, 0.0, 0.0]])
