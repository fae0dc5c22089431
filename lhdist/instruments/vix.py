"""Futures and options on the VIX, in index points."""

import numpy as np

from lhdist.arrays import Floats
from lhdist.instruments.base import Payoff, Sample
from lhdist.instruments.paths import Paths


class VixOption(Payoff):
    """Pays (±(VIX - strike))⁺ at expiry."""

    def needs(self) -> set[str]:
        return {"vix"}

    def sample(self, paths: Paths) -> Sample:
        expiry = self.terms.expiry
        discount = float(paths.context.market.discount(expiry))
        return Sample(self.exercise(paths.vix(expiry)), discount, self._controls(paths))

    def _controls(self, paths: Paths) -> list[Floats]:
        expiry = self.terms.expiry
        centred = paths.centred("vix_squared", (paths.vix(expiry) / 100) ** 2, expiry)
        return [] if centred is None else [centred]


class VixFuture(VixOption):
    """Worth the mean of the VIX at expiry, undiscounted."""

    required = ()

    def sample(self, paths: Paths) -> Sample:
        vix = paths.vix(self.terms.expiry)
        return Sample(
            lambda rows: np.ones_like(self.strikes[rows, None]) * vix, 1.0, self._controls(paths)
        )
