"""Option payoffs on a variable Y, with their Laplace transforms.

On a line Re z = a to the right of every pole, a call struck at Y = k is worth

    I = (1/π) Re ∫₀^∞ e^(L(z) - zk) h(z) du,    z = a + iu,

where L is the cumulant function of Y. On any other line, I lacks the residues of the poles that
lie to the right of it. A side is 1 for a call and -1 for a put. Strikes are positive.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import erfcx

from lhdist.analytic.base import ValueWithError
from lhdist.analytic.riccati import Numbers
from lhdist.arrays import Floats, Ints


@dataclass(frozen=True)
class PayoffTransform(ABC):
    """Calls and puts on an underlying whose expectation is `mean`, give or take `mean_error`."""

    mean: float = 1.0
    mean_error: float = 0.0
    poles: ClassVar[tuple[float, ...]] = (0.0,)

    @abstractmethod
    def threshold(self, strikes: Floats) -> Floats:
        """Return the value k of Y at which the underlying equals each strike."""

    @abstractmethod
    def kernel(self, z: Numbers, strikes: Floats) -> Numbers:
        """Return h(z). The arguments broadcast."""

    def lines(self, distances: Floats) -> list[Floats]:
        """Return values of a at these rising distances from the poles, one array a direction."""
        return [self.poles[-1] + distances, -distances]

    def to_prices(
        self, integrals: ValueWithError, a: float, strikes: Floats, sides: Ints
    ) -> ValueWithError:
        """Turn I on the line `a` into prices. I is one side's price, and parity gives the other."""
        other = sides * a < 0
        prices = integrals.values + np.where(other, sides * (self.mean - strikes), 0.0)
        return ValueWithError(prices, integrals.errors + np.where(other, self.mean_error, 0.0))

    def intrinsic(self, strikes: Floats, sides: Ints) -> Floats:
        """Return the prices if the underlying is certain to end at its mean."""
        return np.maximum(sides * (self.mean - strikes), 0.0)

    def bounded(self, prices: Floats, strikes: Floats, sides: Ints) -> Floats:
        """Clip the prices to their no-arbitrage bounds."""
        ceiling = np.where(sides > 0, self.mean, strikes)
        return np.clip(prices, self.intrinsic(strikes, sides), ceiling)


class Exponential(PayoffTransform):
    """The payoff (e^Y - K)⁺, with h = K / (z(z - 1))."""

    poles = (0.0, 1.0)

    def threshold(self, strikes: Floats) -> Floats:
        return np.log(strikes)

    def kernel(self, z: Numbers, strikes: Floats) -> Numbers:
        return strikes / (z * (z - 1))

    def lines(self, distances: Floats) -> list[Floats]:
        return [np.array([0.5]), *super().lines(distances)]

    def to_prices(
        self, integrals: ValueWithError, a: float, strikes: Floats, sides: Ints
    ) -> ValueWithError:
        if 0 < a < 1:  # I is -E[min(e^Y, K)]
            prices = integrals.values + np.where(sides > 0, self.mean, strikes)
            return ValueWithError(prices, integrals.errors + self.mean_error)
        return super().to_prices(integrals, a, strikes, sides)


class DigitalTransform(Exponential):
    """A call pays 1 if e^Y > K, and a put pays 1 otherwise. Here h = 1/z."""

    def kernel(self, z: Numbers, strikes: Floats) -> Numbers:
        return np.ones_like(strikes) / z

    def to_prices(
        self, integrals: ValueWithError, a: float, strikes: Floats, sides: Ints
    ) -> ValueWithError:
        return ValueWithError(sides * integrals.values + (sides * a < 0), integrals.errors)

    def intrinsic(self, strikes: Floats, sides: Ints) -> Floats:
        return np.where((self.mean > strikes) == (sides > 0), 1.0, 0.0)

    def bounded(self, prices: Floats, strikes: Floats, sides: Ints) -> Floats:
        return np.clip(prices, 0.0, 1.0)


class Linear(PayoffTransform):
    """The payoff (1 + Y - K)⁺, with h = 1/z²."""

    def threshold(self, strikes: Floats) -> Floats:
        return strikes - 1

    def kernel(self, z: Numbers, strikes: Floats) -> Numbers:
        return np.ones_like(strikes) / z**2


class SquareRoot(PayoffTransform):
    """The payoff (√(1 + Y) - K)⁺, with h = (√π/2) erfcx(K√z) / z^(3/2).

    h has a cut along the negative axis, so every line lies to the right and puts follow by parity.
    """

    def threshold(self, strikes: Floats) -> Floats:
        return strikes**2 - 1

    def kernel(self, z: Numbers, strikes: Floats) -> Numbers:
        return np.sqrt(np.pi) / 2 * erfcx(strikes * np.sqrt(z)) / z**1.5

    def lines(self, distances: Floats) -> list[Floats]:
        return [distances]
