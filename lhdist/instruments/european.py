"""European calls and puts."""

from types import MappingProxyType

from lhdist.instruments.base import CALL, PUT, CashFlow, Payoff, VolQuote
from lhdist.instruments.paths import Paths


class European(Payoff):
    """Pays (±(S - strike))⁺ at expiry. A row with `exercise` goes to `EarlyExercise`."""

    types = MappingProxyType({"call": CALL, "put": PUT})
    optional = ("exercise",)
    vol_quote = VolQuote.BLACK_ON_FORWARD

    def cash_flows(self, paths: Paths) -> list[CashFlow]:
        expiry = self.terms.expiry
        return [CashFlow(expiry, self.option(paths.spot(expiry)))]
