"""The spot given X and Z: it is lognormal, so much of a payoff's noise can be integrated out."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lhdist.arrays import Floats, Ints
from lhdist.instruments.normal import normal_cdf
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
    rho, x = paths.setting.rho, paths.integrated_variance(time)
    level = np.log(paths.setting.market.forward(time))[..., None]
    return level + rho * paths.driver(time) - rho**2 / 2 * x, (1 - rho**2) * x


def variance_controls(paths: Paths, time: float) -> list[Floats]:
    """Z, and X less its mean. Where the scheme hasn't that mean, Z² stands in for it."""
    x, z = paths.integrated_variance(time), paths.driver(time)
    centred = paths.centred("integrated_variance", x, time)
    return [z, x - z**2 if centred is None else centred]


def spot_controls(paths: Paths, time: float, *martingales: Floats) -> list[Floats]:
    """The variance's controls, and the spot-like `martingales` unless their tail is too heavy."""
    return [*variance_controls(paths, time), *(() if paths.setting.is_wild(time) else martingales)]
