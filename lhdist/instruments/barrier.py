"""Calls and puts that knock in or out at a barrier."""

from collections.abc import Sequence
from types import MappingProxyType

from lhdist.arrays import Bools, Floats
from lhdist.instruments.base import CALL, PUT, CashFlow, Payoff, Status
from lhdist.instruments.monitoring import survival, was_touched, watched_closes
from lhdist.instruments.paths import STEPS, Paths
from lhdist.instruments.terms import Instrument, is_future
from lhdist.model.grid import SAME_TIME


class Barrier(Payoff):
    """Pays (±(S - strike))⁺ at expiry if the barrier was touched (in), or if it wasn't (out).

    Otherwise it pays the rebate, also at expiry. The barrier is touched if the spot is at or beyond
    it on a monitoring date or, if monitoring is continuous, at any time.
    """

    types = MappingProxyType({"barrier_call": CALL, "barrier_put": PUT})
    required = ("strike", "barrier", "direction", "knock", "monitoring")
    optional = ("rebate", "start")

    def cash_flows(self, paths: Paths) -> list[CashFlow]:
        expiry, rebate, alive = self.terms.expiry, self.terms.rebate or 0.0, self.alive(paths)
        return [CashFlow(expiry, alive * self.option(paths.spot(expiry)) + (1.0 - alive) * rebate)]

    def alive(self, paths: Paths) -> Floats:
        """Return, for each path, the probability that the option is alive at expiry."""
        untouched = survival(paths, self.terms)
        return 1.0 - untouched if self.terms.knock == "in" else untouched

    def needs(self) -> set[str]:
        return {"spot", STEPS} if self.terms.is_continuous else {"spot"}

    def unbounded(self) -> Bools:
        terms = self.terms
        monitored_at_expiry = last_watched(terms) >= terms.expiry - SAME_TIME
        capped = (terms.direction, terms.knock) == ("up", "out") and monitored_at_expiry
        return super().unbounded() & (not capped)

    @classmethod
    def spot_times(cls, terms: Instrument, trading_days: Sequence[float]) -> tuple[float, ...]:
        return *watched_closes(terms, trading_days), terms.expiry

    @classmethod
    def progress(cls, terms: Instrument, close: float) -> Status:
        touched = was_touched(terms, close)
        if not touched and is_future(last_watched(terms)):
            return Status()
        note = f"knocked {terms.knock}" if touched else f"never knocked {terms.knock}"
        if touched == (terms.knock == "in"):
            return Status(note, becomes=terms.as_european(cls.types[terms.type] == CALL))
        return Status(note, is_settled=True)


def last_watched(terms: Instrument) -> float:
    return max(watched_closes(terms, ()), default=terms.expiry)
