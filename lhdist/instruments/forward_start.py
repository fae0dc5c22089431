"""Options whose strike is set at a later date."""

from collections.abc import Sequence
from types import MappingProxyType

from lhdist.instruments.base import CALL, PUT, CashFlow, Payoff, Status
from lhdist.instruments.history import closes_at
from lhdist.instruments.paths import Paths
from lhdist.instruments.terms import FRACTION_OF_SPOT, Instrument, is_future


class ForwardStart(Payoff):
    """Pays (±(S(expiry) - strike · S(start)))⁺ at expiry."""

    types = MappingProxyType({"forward_start_call": CALL, "forward_start_put": PUT})
    required = ("strike", "start")
    strike_unit = FRACTION_OF_SPOT

    def cash_flows(self, paths: Paths) -> list[CashFlow]:
        at_start, at_expiry = paths.spot([self.terms.start or 0.0, self.terms.expiry])
        return [CashFlow(self.terms.expiry, at_start * self.option(at_expiry / at_start))]

    @classmethod
    def spot_times(cls, terms: Instrument, trading_days: Sequence[float]) -> tuple[float, ...]:
        return terms.start or 0.0, terms.expiry

    @classmethod
    def progress(cls, terms: Instrument, close: float) -> Status:
        if is_future(start := terms.start or 0.0):
            return Status()
        strike = cls.strike_of(terms) * float(closes_at(terms, start, close))
        option = terms.as_european(cls.types[terms.type] == CALL, strike)
        return Status(f"struck at {strike:.6g}", becomes=option)
