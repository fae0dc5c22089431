"""Forward variance curves, ξ(t) = E[V(t)]."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from lhdist.arrays import Floats
from lhdist.model.integrals import phi, phi_integral
from lhdist.model.kernel import Modes


class ForwardVariance(Protocol):
    """A curve that is smooth between its knots. Times may have any shape."""

    @property
    def knots(self) -> Floats:
        """The times at which a quadrature must split."""

    def __call__(self, time: ArrayLike) -> Floats:
        """Return ξ(time)."""

    def integral(self, time: ArrayLike) -> Floats:
        """Return the integral of ξ from 0 to `time`, which is the mean integrated variance."""


@dataclass(frozen=True, eq=False)
class RevertingVariance:
    """The curve that starts at v0 and reverts towards θ: ξ(t) = v0 + λ(θ - v0) Σ c_k φ(d_k, t)."""

    v0: float
    theta: float
    mean_reversion: float
    modes: Modes

    @property
    def knots(self) -> Floats:
        return np.empty(0)

    def __call__(self, time: ArrayLike) -> Floats:
        drift = phi(self.modes.rates, np.asarray(time)[..., None]) @ self._weights
        return np.maximum(self.v0 + drift, 0.0)

    def integral(self, time: ArrayLike) -> Floats:
        time = np.asarray(time)
        return self.v0 * time + phi_integral(self.modes.rates, time[..., None]) @ self._weights

    @property
    def _weights(self) -> Floats:
        return self.mean_reversion * (self.theta - self.v0) * self.modes.weights


@dataclass(frozen=True, eq=False)
class Response:
    """What a move of 1 in νZ adds to the forward variance: Σ c_k exp(-d_k t)."""

    modes: Modes

    @property
    def knots(self) -> Floats:
        return np.empty(0)

    def __call__(self, time: ArrayLike) -> Floats:
        return np.exp(-self.modes.rates * np.asarray(time)[..., None]) @ self.modes.weights

    def integral(self, time: ArrayLike) -> Floats:
        return phi(self.modes.rates, np.asarray(time)[..., None]) @ self.modes.weights


@dataclass(frozen=True, eq=False)
class CombinedVariance:
    """A weighted sum of curves, each given with its weight."""

    terms: tuple[tuple[float, ForwardVariance], ...]

    @property
    def knots(self) -> Floats:
        return np.unique(np.concatenate([curve.knots for _, curve in self.terms]))

    def __call__(self, time: ArrayLike) -> Floats:
        return np.maximum(sum(weight * curve(time) for weight, curve in self.terms), 0.0)

    def integral(self, time: ArrayLike) -> Floats:
        return np.asarray(sum(weight * curve.integral(time) for weight, curve in self.terms))


@dataclass(frozen=True, eq=False)
class QuotedVariance:
    """A market curve: continuous, quadratic between the knots and flat after the last.

    `levels` is ξ at the knots, of which the first is 0, and `means` is its mean between them.
    """

    knots: Floats
    levels: Floats
    means: Floats

    @classmethod
    def from_forward_variances(cls, times: ArrayLike, variances: ArrayLike) -> "QuotedVariance":
        """Join the quotes by straight lines, flat before the first. Times rise from 0 or later."""
        knots = np.union1d([0.0], times)
        levels = np.interp(knots, np.asarray(times), np.asarray(variances))
        return cls(knots, levels, (levels[:-1] + levels[1:]) / 2)

    @classmethod
    def from_swap_vols(cls, times: ArrayLike, vols: ArrayLike) -> "QuotedVariance":
        """Reprice variance swaps exactly. Times are positive, and vol² · time rises with them.

        A stepwise curve would do that too, but the model can't carry a jump down. This one is
        the slope of a monotone cubic through the total variances.
        """
        knots = np.append(0.0, times)
        widths = np.diff(knots)
        means = np.diff(np.append(0.0, np.square(vols) * knots[1:])) / widths
        if means.size == 1:
            return cls(knots, np.repeat(means, 2), means)
        before, after = widths[:-1] + 2 * widths[1:], 2 * widths[:-1] + widths[1:]
        inner = (before + after) / (before / means[:-1] + after / means[1:])
        first, last = (3 * means[[0, -1]] - inner[[0, -1]]) / 2
        return cls(knots, np.concatenate([[first], inner, [last]]), means)

    def __call__(self, time: ArrayLike) -> Floats:
        _, _, fraction, (level, slope, curvature) = self._locate(time)
        return np.maximum(level + fraction * (slope + fraction * curvature), 0.0)

    def integral(self, time: ArrayLike) -> Floats:
        before, elapsed, fraction, (level, slope, curvature) = self._locate(time)
        return before + elapsed * (level + fraction * (slope / 2 + fraction * curvature / 3))

    def _locate(self, time: ArrayLike) -> tuple[Floats, Floats, Floats, Floats]:
        """Find the piece of the curve in which each time lies.

        Returns the integral up to the piece's start, the time since that start, that time as a
        fraction of the piece, and the coefficients of ξ as a quadratic in that fraction.
        """
        piece = np.searchsorted(self.knots, np.asarray(time), side="right") - 1
        widths = np.diff(self.knots)
        left, right = self.levels[:-1], self.levels[1:]
        curvature = np.append(3 * (left + right) - 6 * self.means, 0.0)
        slope = np.append(right - left, 0.0) - curvature
        elapsed = np.asarray(time) - self.knots[piece]
        return (
            np.append(0.0, np.cumsum(self.means * widths))[piece],
            elapsed,
            elapsed / np.append(widths, np.inf)[piece],
            np.array([self.levels, slope, curvature])[:, piece],
        )
