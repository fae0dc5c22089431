"""Options on the average of the spot."""

from types import MappingProxyType

import numpy as np

from lhdist.arrays import Floats
from lhdist.instruments.base import CALL, PUT, CashFlow, Payoff
from lhdist.instruments.paths import Paths


class Asian(Payoff):
    """Pays (±(A - strike))⁺ at expiry, where A is the average of the spot at the fixings."""

    types = MappingProxyType({"asian_call": CALL, "asian_put": PUT})
    required = ("strike", "fixings")
    optional = ("average", "start")

    def cash_flows(self, paths: Paths) -> list[CashFlow]:
        spots = paths.spot(self.terms.fixings)
        average = geometric_mean(spots) if self.terms.average == "geometric" else spots.mean(axis=0)
        return [CashFlow(self.terms.expiry, self.option(average))]


def geometric_mean(spots: Floats) -> Floats:
    return np.exp(np.log(spots).mean(axis=0))
