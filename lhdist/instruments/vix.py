"""Futures and options on the VIX, in index points."""

from types import MappingProxyType

import numpy as np

from lhdist.instruments.base import CALL, NO_SIDE, PUT, Flows, Payoff, Sample, VolQuote
from lhdist.instruments.controls import (
    Control,
    exponential_controls,
    variance_controls,
    vix_controls,
)
from lhdist.instruments.expansion import PlainOptions
from lhdist.instruments.paths import Paths
from lhdist.instruments.terms import VIX_POINTS, Instrument, is_future
from lhdist.model.market import Market


class VixPayoff(Payoff):
    """A payoff on the VIX at its expiry."""

    on_vix = True

    @classmethod
    def term_errors(cls, terms: Instrument) -> dict[str, str]:
        errors = {}
        if is_future(terms.payment_time) and not is_future(terms.expiry):
            errors["payment_date"] = (
                "the contract has expired and is not yet paid, but the VIX at its expiry is "
                "unknown; leave the row out, and count its payment as cash"
            )
        return errors

    def needs(self) -> set[str]:
        return {"vix", "integrated_variance", "driver"} if self.uses_price_controls else {"vix"}

    def _with_controls(self, flows: Flows, discount: float, paths: Paths) -> Sample:
        expiry = self.terms.expiry

        def further() -> list[Control]:
            return [*variance_controls(paths, expiry), *exponential_controls(paths, expiry)]

        return Sample(flows, discount, vix_controls(paths, expiry), price_controls=further)


class VixFuture(VixPayoff):
    """Is worth the expected VIX at expiry, with no discounting."""

    types = MappingProxyType({"vix_future": NO_SIDE})
    required = ()

    @classmethod
    def delay_discount(cls, terms: Instrument, market: Market) -> float:
        return 1.0

    def sample(self, paths: Paths) -> Sample:
        vix, ones = paths.vix(self.terms.expiry), np.ones((self.strikes.size, 1))
        return self._with_controls(lambda rows: ones[rows] * vix, 1.0, paths)


class VixOption(VixPayoff):
    """Pays (±(VIX - strike))⁺ at expiry."""

    types = MappingProxyType({"vix_call": CALL, "vix_put": PUT})
    strike_unit = VIX_POINTS
    vol_quote = VolQuote.BLACK_ON_VIX_FUTURE

    def sample(self, paths: Paths) -> Sample:
        expiry = self.terms.expiry
        discount = float(paths.context.market.discount(expiry))
        vix = paths.vix(expiry)
        flows = PlainOptions(self.option_flows(vix), vix, self.strikes, self.simulated_sides)
        return self._with_controls(flows, discount, paths)
