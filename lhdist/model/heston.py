"""The lifted Heston model."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lhdist.arrays import Floats
from lhdist.model.integrals import graded_rule, phi
from lhdist.model.kernel import Kernel, Modes, decouple
from lhdist.model.spot import SpotLaw
from lhdist.model.variance import ForwardVariance, RevertingVariance


@dataclass(frozen=True, eq=False)
class LiftedHeston:
    """V = g0 + Σ ω_n U_n, with dU_n = (-x_n U_n - λV) dt + ν dZ and dZ = √V dW.

    The curve g0 is whatever makes E[V] equal `forward_variance`.
    """

    kernel: Kernel
    modes: Modes
    forward_variance: ForwardVariance
    mean_reversion: float
    vol_of_vol: float
    rho: float

    @classmethod
    def build(
        cls,
        kernel: Kernel,
        *,
        mean_reversion: float,
        vol_of_vol: float,
        rho: float,
        v0: float = 0.0,
        theta: float = 0.0,
        forward_variance: ForwardVariance | None = None,
    ) -> "LiftedHeston":
        """Build a model from `v0` and `theta`, or from a market's `forward_variance` curve."""
        modes = decouple(kernel, mean_reversion)
        curve = forward_variance or RevertingVariance(v0, theta, mean_reversion, modes)
        return cls(kernel, modes, curve, mean_reversion, vol_of_vol, rho)

    @property
    def spot_law(self) -> SpotLaw:
        return SpotLaw(self.rho)

    def variance_rule(self, start: float, length: float) -> tuple[Floats, Floats]:
        """Return a quadrature rule for integrals against the forward variance ξ.

        With h = `length`, ∫₀ʰ f(h - u) ξ(start + u) du is `f(nodes) @ weights`. The function f may
        be any mixture of the model's exponentials.
        """
        curve, end = self.forward_variance, start + length
        lags, weights = graded_rule(length, self.modes.rates[-1], end - curve.knots)
        return lags, weights * curve(start + (length - lags))

    def mean_vix_squared(self, time: ArrayLike, window: float) -> Floats:
        """Return E[VIX²] as a variance: 0.04 for a VIX of 20."""
        integral = self.forward_variance.integral
        return (integral(np.add(time, window)) - integral(time)) / window

    def vix_loadings(self, window: float) -> Floats:
        """Return the vector whose product with the modes' state y is VIX² - E[VIX²]."""
        return self.vol_of_vol * self.modes.weights * phi(self.modes.rates, window) / window

    def mean_factors(self, times: Floats) -> Floats:
        """Return E[U] as [time, factor], at times that rise from 0."""
        speeds = self.kernel.speeds
        means = np.zeros((times.size, speeds.size))
        for i, length in enumerate(np.diff(times)):
            lags, weights = self.variance_rule(times[i], length)
            decays = np.exp(-np.outer(speeds, lags)) @ weights
            means[i + 1] = np.exp(-speeds * length) * means[i] - self.mean_reversion * decays
        return means
