"""The lifted Heston model."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from lhdist.arrays import Floats
from lhdist.model.integrals import graded_rule, phi
from lhdist.model.jumps import Jumps
from lhdist.model.kernel import Kernel, Modes, decouple
from lhdist.model.leverage import Leverage
from lhdist.model.spot import SpotLaw
from lhdist.model.variance import CombinedVariance, ForwardVariance, RevertingVariance

_SAMPLED_TIMES = np.geomspace(1 / 365, 30, 32)


@dataclass(frozen=True, eq=False)
class LiftedHeston:
    """V = g0 + Σ ω_n U_n, with dU_n = (-x_n U_n - λV) dt + ν dZ and dZ = √V dW.

    The curve g0 is whatever makes E[V] equal `forward_variance`.

    With `jumps`, their compensated sum J is added to the Brownian part of ν dZ. Then `vol_of_vol`
    is that of the two together, so that Z still has the variance E[X], and every first or second
    moment of V is as it is without jumps. A `floor` f(t) is a deterministic variance that the spot
    has besides V. With either, the curve of variance swaps is `swap_variance`, which is above E[V].

    A `leverage` function multiplies the spot's vol. It leaves V alone, and every formula here is
    that of the `pure` model, which lacks it.
    """

    kernel: Kernel
    modes: Modes
    forward_variance: ForwardVariance
    mean_reversion: float
    vol_of_vol: float
    rho: float
    jumps: Jumps | None = None
    floor: ForwardVariance | None = None
    leverage: Leverage | None = None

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
        jumps: Jumps | None = None,
        floor: ForwardVariance | None = None,
    ) -> "LiftedHeston":
        """Build a model from `v0` and `theta`, or from a market's `forward_variance` curve.

        Either gives the curve of variance swaps. `vol_of_vol` is that of the Brownian part alone.
        """
        modes = decouple(kernel, mean_reversion)
        curve = forward_variance or RevertingVariance(v0, theta, mean_reversion, modes)
        if jumps or floor:
            share = 1 / (1 + jumps.spot_variance) if jumps else 1.0
            curve = CombinedVariance(((share, curve), *([(-share, floor)] if floor else [])))
        if jumps:
            vol_of_vol = math.hypot(vol_of_vol, jumps.vol_of_vol)
        return cls(kernel, modes, curve, mean_reversion, vol_of_vol, rho, jumps, floor)

    @cached_property
    def pure(self) -> "LiftedHeston":
        """The model without its leverage function."""
        return replace(self, leverage=None) if self.leverage else self

    @property
    def is_plain(self) -> bool:
        """Whether V is all of the spot's variance: there are no jumps, and there is no floor."""
        return self.jumps is None and self.floor is None

    @property
    def can_jump(self) -> bool:
        return self.jumps is not None and self.jumps.vol_of_vol > 0

    @property
    def brownian_vol_of_vol(self) -> float:
        if self.jumps is None:
            return self.vol_of_vol
        return math.sqrt(max(self.vol_of_vol**2 - self.jumps.vol_of_vol**2, 0.0))

    @property
    def brownian_share(self) -> float:
        """The Brownian part's share of the standard deviation of Z."""
        return self.brownian_vol_of_vol / self.vol_of_vol if self.vol_of_vol else 1.0

    @property
    def swap_multiple(self) -> float:
        """The variance of the log-spot for each unit of X, apart from the floor."""
        return 1 + self.jumps.spot_variance if self.jumps else 1.0

    @property
    def vix_multiple(self) -> float:
        """The same for the log contract, by which the VIX is defined: g = 1 + 2C(-Λ)."""
        return 1 + 2 * float(self.jumps.spot_convexity) if self.jumps else 1.0

    @cached_property
    def swap_variance(self) -> ForwardVariance:
        """The forward variance of the log-spot, which prices variance swaps."""
        return self._with_floor(self.swap_multiple)

    @cached_property
    def log_contract_variance(self) -> ForwardVariance:
        """The forward variance that a strip of options replicates, as the VIX does."""
        return self._with_floor(self.vix_multiple)

    def _with_floor(self, multiple: float) -> ForwardVariance:
        if self.is_plain:
            return self.forward_variance
        floor = [(1.0, self.floor)] if self.floor else []
        return CombinedVariance(((multiple, self.forward_variance), *floor))

    def floor_integral(self, time: ArrayLike) -> Floats:
        """Return the integral of the floor from 0, which is 0 if there is none."""
        return self.floor.integral(time) if self.floor else np.zeros(np.shape(time))

    @cached_property
    def spot_law(self) -> SpotLaw:
        share = 0.0
        if self.floor:
            times = np.append(_SAMPLED_TIMES, self.floor.knots)
            floor = self.floor(times)
            share = float((floor / (floor + self.forward_variance(times) + 1e-300)).min())
        return SpotLaw(self.rho, self.jumps, self.floor is not None, share)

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
        integral = self.log_contract_variance.integral
        return (integral(np.add(time, window)) - integral(time)) / window

    def vix_loadings(self, window: float) -> Floats:
        """Return the vector whose product with the modes' state y is VIX² - E[VIX²]."""
        scale = self.vix_multiple * self.vol_of_vol
        return scale * self.modes.weights * phi(self.modes.rates, window) / window

    def mean_factors(self, times: Floats) -> Floats:
        """Return E[U] as [time, factor], at times that rise from 0."""
        speeds = self.kernel.speeds
        means = np.zeros((times.size, speeds.size))
        for i, length in enumerate(np.diff(times)):
            lags, weights = self.variance_rule(times[i], length)
            decays = np.exp(-np.outer(speeds, lags)) @ weights
            means[i + 1] = np.exp(-speeds * length) * means[i] - self.mean_reversion * decays
        return means
