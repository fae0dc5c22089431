"""The spot, and the curves of interest rates and dividend yields."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lhdist.arrays import Floats


@dataclass(frozen=True, eq=False)
class ZeroCurve:
    """Continuously compounded zero rates at rising, positive times.

    The forward rate is constant between two quotes, and the zero rate is flat outside them.
    """

    times: Floats
    rates: Floats

    @classmethod
    def flat(cls, rate: float) -> "ZeroCurve":
        return cls(np.ones(1), np.full(1, float(rate)))

    def discount(self, time: ArrayLike) -> Floats:
        time = np.asarray(time)
        inside = np.clip(time, self.times[0], self.times[-1])
        return np.exp(-time * np.interp(inside, self.times, self.rates * self.times) / inside)


@dataclass(frozen=True, eq=False)
class Market:
    spot: float
    rate: ZeroCurve
    dividend: ZeroCurve

    def discount(self, time: ArrayLike) -> Floats:
        return self.rate.discount(time)

    def forward(self, time: ArrayLike) -> Floats:
        return self.spot * self.dividend.discount(time) / self.rate.discount(time)
