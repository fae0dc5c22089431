"""Futures and options on the VIX, in index points."""

from types import MappingProxyType

import numpy as np

from lhdist.arrays import Bools
from lhdist.instruments.base import CALL, NO_SIDE, PUT, CashFlow, Payoff, VolQuote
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
        return {"vix"}

    def unbounded(self) -> Bools:
        return np.zeros(self.side.size, bool)


class VixFuture(VixPayoff):
    """Is worth the expected VIX at expiry. It is settled daily, so that is not discounted."""

    types = MappingProxyType({"vix_future": NO_SIDE})
    required = ()

    def cash_flows(self, paths: Paths) -> list[CashFlow]:
        return [CashFlow(self.terms.expiry, paths.vix(self.terms.expiry))]

    @classmethod
    def discount(cls, time: float, market: Market) -> float:
        return 1.0


class VixOption(VixPayoff):
    """Pays (±(VIX - strike))⁺ at expiry."""

    types = MappingProxyType({"vix_call": CALL, "vix_put": PUT})
    strike_unit = VIX_POINTS
    vol_quote = VolQuote.BLACK_ON_VIX_FUTURE

    def cash_flows(self, paths: Paths) -> list[CashFlow]:
        expiry = self.terms.expiry
        return [CashFlow(expiry, self.option(paths.vix(expiry)))]
