"""Self-exciting jumps, which lift the variance V and drop the spot at the same moment.

The jumps x > 0 arrive with a density proportional to V x^(-3/2) e^(-x/m). So on the clock X, which
is the integral of V, their sum is an inverse Gaussian process. J is that sum less its mean. It
enters the variance through the kernel, beside ν∫√V dW, and the log of the spot as -ΛJ. This is the
model of Bondi, Pulido and Scotti (arXiv 2210.12393), with another law for the sizes.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lhdist.model.integrals import phi
from lhdist.model.kernel import Kernel

UNIT_WINDOW = 30 / 365
"""A job measures a jump by what it adds to the mean of V over this time, before mean reversion."""


@dataclass(frozen=True)
class Jumps:
    """The law of the jumps, in the kernel's own units.

    J has the variance `vol_of_vol`² X, which is η²X. `size` is m, and `leverage` is Λ. The fields
    may also be arrays, which broadcast with the arguments of the methods.
    """

    vol_of_vol: Any
    size: Any
    leverage: Any

    @classmethod
    def for_kernel(cls, kernel: Kernel, vol_of_vol: float, size: float, leverage: float) -> "Jumps":
        """Convert a job's parameters, which don't depend on the kernel's scale."""
        mean = float(kernel.weights @ phi(kernel.speeds, UNIT_WINDOW)) / UNIT_WINDOW
        return cls(vol_of_vol / mean, size / mean, leverage * mean)

    @property
    def mean_rate(self) -> float:
        """The mean μ of the sum of the jumps, for each unit of X."""
        return float(2 * self.vol_of_vol**2 / self.size)

    @property
    def spot_variance(self) -> float:
        """The variance Λ²η² that the jumps give the log-spot, for each unit of X."""
        return float((self.leverage * self.vol_of_vol) ** 2)

    @property
    def spot_convexity(self) -> Any:
        """C(-Λ), by which the log-spot drifts down for each unit of X, to stay a martingale."""
        return self.cumulant(-self.leverage)

    def cumulant(self, w: Any) -> Any:
        """Return C(w) = log E[e^(wJ)] for X = 1. For a real w beyond 1/m, it is NaN."""
        return 2 * (self.vol_of_vol * w / (1 + np.sqrt(1 - self.size * w))) ** 2

    def tangent(self, w: Any) -> tuple[Any, Any]:
        """Return C(w) and its derivative."""
        root = np.sqrt(1 - self.size * w)
        ratio = w / (1 + root)
        scaled = 2 * self.vol_of_vol**2 * ratio
        return scaled * ratio, scaled / root
