"""Cliquets, with their locally limited returns as a control."""

from dataclasses import replace
from math import inf

import numpy as np

from lhdist.arrays import Floats
from lhdist.instruments.base import CALL, PUT
from lhdist.instruments.cliquet import (
    Cliquet,
    attainable,
    global_limits,
    limited_returns,
    local_limits,
)
from lhdist.instruments.paths import Paths
from lhdist.variance_reduction.base import X_AND_Z, PathPricer
from lhdist.variance_reduction.conditional import Lognormal, log_spot_law
from lhdist.variance_reduction.controls import Control, spot_controls
from lhdist.variance_reduction.sample import Reliability, Sample


class CliquetPricer(PathPricer[Cliquet]):
    def reduced_needs(self) -> set[str]:
        return {"spot", *X_AND_Z}

    def plain(self, paths: Paths) -> Sample:
        """The flows leave out the least payment, so a row is flagged if few paths exceed it."""
        least, most = attainable(self.terms)
        sample = super().plain(paths).less(np.full(self.sides.size, least))
        return replace(sample, reliability=Reliability(certain=least == most))

    def reduced(self, paths: Paths) -> Sample:
        terms, (least, most) = self.terms, attainable(self.terms)
        if least == most:
            return self.plain(paths)
        total = limited_returns(paths.spot(terms.return_times), terms).sum(axis=0)
        paid, ones = total.clip(*global_limits(terms)), np.ones((self.sides.size, 1))

        # Without local limits the controls replicate the sum, and only the effect of the global
        # limits is left. With them, a row can still be at its highest payment on nearly every path.
        unexplained = None
        if terms.local_floor is None and terms.local_cap is None:
            unexplained = None if terms.floor is None and terms.cap is None else paid - total
        elif most < inf:
            unexplained = most - paid
        remainder = None if unexplained is None else lambda rows: ones[rows] * unexplained
        return replace(
            self.plain(paths),
            controls=self._controls(paths, total),
            reliability=Reliability(remainder=remainder),
        )

    def _controls(self, paths: Paths, total: Floats) -> list[Control]:
        """Return the sum of the limited returns less its mean given X and Z, and the usual others.

        Given X and Z, each return is lognormal, and its floor and cap are a put and a call.
        """
        terms, times = self.terms, self.terms.return_times
        log_means, log_variances = (np.diff(each, axis=0) for each in log_spot_law(paths, times))
        law = Lognormal.of(log_means.ravel(), log_variances.ravel())
        floor, cap = local_limits(terms)
        mean = law.forward - 1.0
        for limit, side in ((floor, PUT), (cap, CALL)):
            if -1 < limit < inf:
                mean = mean - side * law.option(np.array([1 + limit]), np.array([side]))[0]
        limited = Control(
            ("limited returns", terms),
            total - mean.reshape(log_means.shape).sum(axis=0),
        )
        expected_growth = np.exp(np.diff(np.log(paths.context.market.forward(times))))
        growth = Control(
            ("conditional returns", times, terms.closes),
            law.forward.reshape(log_means.shape).sum(axis=0) - expected_growth.sum(),
        )
        return spot_controls(paths, times[-1], limited, growth)
