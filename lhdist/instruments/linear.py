"""The hedges: shares, forwards and futures. Their values need no model."""

from types import MappingProxyType

from lhdist.arrays import Floats
from lhdist.instruments.base import NO_SIDE, CashFlow, Payoff, Status
from lhdist.instruments.paths import Paths
from lhdist.instruments.terms import Instrument, is_future
from lhdist.model.market import Market

_KNOWN = Status(is_settled=True)


class Forward(Payoff):
    """Pays S - strike at expiry."""

    types = MappingProxyType({"forward": NO_SIDE})

    def cash_flows(self, paths: Paths) -> list[CashFlow]:
        return [CashFlow(self.terms.expiry, paths.spot(self.terms.expiry) - self.strike)]

    def market_value(self, market: Market) -> Floats | None:
        terms = self.terms
        if not is_future(terms.expiry):
            return None
        gain = market.forward(terms.expiry) - self.strike[:, 0]
        return self.discount(terms.payment_time, market) * gain

    @classmethod
    def progress(cls, terms: Instrument, close: float) -> Status:
        return _KNOWN


class Future(Forward):
    """Is worth the forward, less any strike at which it was traded. That is not discounted."""

    types = MappingProxyType({"future": NO_SIDE})
    required = ()
    optional = ("strike",)

    @classmethod
    def discount(cls, time: float, market: Market) -> float:
        return 1.0


class Stock(Payoff):
    """One share, which is worth the spot. It never expires, so its row's expiry is not read."""

    types = MappingProxyType({"stock": NO_SIDE})
    required = ()
    expires = False

    def cash_flows(self, paths: Paths) -> list[CashFlow]:
        return []

    def market_value(self, market: Market) -> Floats:
        return market.spot + self.strike[:, 0]

    @classmethod
    def status(cls, terms: Instrument, close: float) -> Status:
        return _KNOWN
