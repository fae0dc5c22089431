"""Option payoffs on a variable Y, with their Laplace transforms.

On a line Re z = a to the right of every pole, a call struck at Y = k is worth

    I = (1/π) Re ∫₀^∞ e^(L(z) - zk) h(z) du,    z = a + iu,

where L is the cumulant function of Y. On any other line, I lacks the residues of the poles that
lie to the right of it.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import ClassVar, Self

import numpy as np
from scipy.special import erfcx

from lhdist.analytic.base import ValueWithError
from lhdist.analytic.collocation import Numbers
from lhdist.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class PayoffTransform(ABC):
    """Calls and puts, one to a row. A side is 1 for a call and -1 for a put.

    The expectation of each row's underlying is `means`, give or take `mean_errors`.
    """

    strikes: Floats
    sides: Ints
    means: Floats
    mean_errors: Floats
    poles: ClassVar[tuple[float, ...]] = (0.0,)

    def select(self, rows: Ints) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @abstractmethod
    def thresholds(self) -> Floats:
        """Return the value k of Y at which the underlying equals each strike, which is positive."""

    @abstractmethod
    def kernel(self, z: Numbers) -> Numbers:
        """Return h(z) as [row, point], for `z` as [row, point] or [point]."""

    def lines(self, distances: Floats) -> list[Floats]:
        """Return values of a at these rising distances from the poles, one array a direction."""
        return [self.poles[-1] + distances, -distances]

    def to_prices(self, integrals: ValueWithError, a: Floats) -> ValueWithError:
        """Turn I on the lines `a` into prices. I prices one side, and parity gives the other."""
        other = self.sides * a < 0
        prices = integrals.values + np.where(other, self.sides * (self.means - self.strikes), 0.0)
        return ValueWithError(prices, integrals.errors + np.where(other, self.mean_errors, 0.0))

    def intrinsic(self) -> Floats:
        """Return the prices if the underlying is certain to end at its mean."""
        return np.maximum(self.sides * (self.means - self.strikes), 0.0)

    def ceiling(self) -> Floats:
        """Return the highest prices that allow no arbitrage."""
        return np.where(self.sides > 0, self.means, self.strikes)

    def bounded(self, prices: Floats) -> Floats:
        """Clip the prices to their no-arbitrage bounds."""
        return np.clip(prices, self.intrinsic(), self.ceiling())


class Exponential(PayoffTransform):
    """The payoff (e^Y - K)⁺, with h = K / (z(z - 1))."""

    poles = (0.0, 1.0)

    def thresholds(self) -> Floats:
        return np.log(self.strikes)

    def kernel(self, z: Numbers) -> Numbers:
        return self.strikes[:, None] / (z * (z - 1))

    def lines(self, distances: Floats) -> list[Floats]:
        return [np.array([0.5]), *super().lines(distances)]

    def to_prices(self, integrals: ValueWithError, a: Floats) -> ValueWithError:
        outside = super().to_prices(integrals, a)
        between = (a > 0) & (a < 1)  # Here I is -E[min(e^Y, K)].
        return ValueWithError(
            np.where(between, integrals.values + self.ceiling(), outside.values),
            np.where(between, integrals.errors + self.mean_errors, outside.errors),
        )


class DigitalTransform(Exponential):
    """A call pays 1 if e^Y > K, and a put pays 1 otherwise. Here h = 1/z."""

    def kernel(self, z: Numbers) -> Numbers:
        return np.ones((self.strikes.size, 1)) / z

    def to_prices(self, integrals: ValueWithError, a: Floats) -> ValueWithError:
        prices = self.sides * integrals.values + (self.sides * a < 0)
        return ValueWithError(prices, integrals.errors)

    def intrinsic(self) -> Floats:
        return np.where((self.means > self.strikes) == (self.sides > 0), 1.0, 0.0)

    def bounded(self, prices: Floats) -> Floats:
        return np.clip(prices, 0.0, 1.0)


class Linear(PayoffTransform):
    """The payoff (1 + Y - K)⁺, with h = 1/z²."""

    def thresholds(self) -> Floats:
        return self.strikes - 1

    def kernel(self, z: Numbers) -> Numbers:
        return np.ones((self.strikes.size, 1)) / z**2


class SquareRoot(PayoffTransform):
    """The payoff (√(1 + Y) - K)⁺, with h = (√π/2) erfcx(K√z) / z^(3/2).

    h has a cut along the negative axis, so every line lies to the right and puts follow by parity.
    """

    def thresholds(self) -> Floats:
        return self.strikes**2 - 1

    def kernel(self, z: Numbers) -> Numbers:
        root = np.sqrt(z)
        return np.sqrt(np.pi) / 2 * erfcx(self.strikes[:, None] * root) / (z * root)

    def lines(self, distances: Floats) -> list[Floats]:
        return [distances]
