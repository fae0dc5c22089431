"""Futures and options on the VIX, in index points."""

from types import MappingProxyType

import numpy as np

from lhdist.instruments.base import CALL, NO_SIDE, PUT, Payoff, Sample, VolQuote
from lhdist.instruments.controls import vix_controls
from lhdist.instruments.paths import Paths
from lhdist.instruments.terms import VIX_POINTS


class VixFuture(Payoff):
    """Is worth the expected VIX at expiry, with no discounting."""

    types = MappingProxyType({"vix_future": NO_SIDE})
    required = ()
    on_vix = True

    def needs(self) -> set[str]:
        return {"vix"}

    def sample(self, paths: Paths) -> Sample:
        expiry, ones = self.terms.expiry, np.ones((self.strikes.size, 1))
        vix = paths.vix(expiry)
        return Sample(lambda rows: ones[rows] * vix, 1.0, vix_controls(paths, expiry))


class VixOption(Payoff):
    """Pays (±(VIX - strike))⁺ at expiry."""

    types = MappingProxyType({"vix_call": CALL, "vix_put": PUT})
    strike_unit = VIX_POINTS
    on_vix = True
    vol_quote = VolQuote.BLACK_ON_VIX_FUTURE

    def needs(self) -> set[str]:
        return {"vix"}

    def sample(self, paths: Paths) -> Sample:
        expiry = self.terms.expiry
        discount = float(paths.context.market.discount(expiry))
        return Sample(self.option_flows(paths.vix(expiry)), discount, vix_controls(paths, expiry))
