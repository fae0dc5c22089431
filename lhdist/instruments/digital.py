"""Cash-or-nothing options."""

from types import MappingProxyType

import numpy as np

from lhdist.arrays import Bools
from lhdist.instruments.base import CALL, PUT, CashFlow, Payoff
from lhdist.instruments.paths import Paths
from lhdist.instruments.terms import Instrument


class Digital(Payoff):
    """Pays the payout at expiry if the spot is above the strike (a call), or isn't (a put)."""

    types = MappingProxyType({"digital_call": CALL, "digital_put": PUT})
    optional = ("payout",)

    def cash_flows(self, paths: Paths) -> list[CashFlow]:
        expiry = self.terms.expiry
        is_above = paths.spot(expiry) > self.strike
        return [CashFlow(expiry, self.multiple * (is_above == (self.side == CALL)))]

    def unbounded(self) -> Bools:
        return np.zeros(self.side.size, bool)

    @classmethod
    def term_errors(cls, terms: Instrument) -> dict[str, str]:
        if terms.payout == 0:
            return {"payout": "0 leaves nothing to pay; give an amount, or leave this out for 1"}
        return {}

    @classmethod
    def notional(cls, terms: Instrument) -> float:
        return 1.0 if terms.payout is None else terms.payout
