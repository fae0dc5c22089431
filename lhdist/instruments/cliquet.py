"""The sum of the spot's returns over consecutive periods, with floors and caps."""

from collections.abc import Sequence
from math import inf
from types import MappingProxyType

import numpy as np

from lhdist.arrays import Bools, Floats
from lhdist.instruments.base import NO_SIDE, CashFlow, Payoff, Status, missing_start
from lhdist.instruments.history import closes_at
from lhdist.instruments.paths import Paths
from lhdist.instruments.terms import Instrument, is_past


class Cliquet(Payoff):
    """Pays the sum of the returns S(t) / S(previous t) - 1 at expiry, on a notional of 1.

    The periods run from the start, or from today, through the fixings. Each return is held between
    the local floor and the local cap, and their sum between the floor and the cap.
    """

    types = MappingProxyType({"cliquet": NO_SIDE})
    required = ("fixings",)
    optional = ("local_floor", "local_cap", "floor", "cap", "start")

    def cash_flows(self, paths: Paths) -> list[CashFlow]:
        total = limited_returns(paths.spot(self.terms.return_times), self.terms).sum(axis=0)
        return [CashFlow(self.terms.expiry, total.clip(*global_limits(self.terms)))]

    def unbounded(self) -> Bools:
        return np.full(self.side.size, attainable(self.terms)[1] == inf)

    @classmethod
    def term_errors(cls, terms: Instrument) -> dict[str, str]:
        errors, count = missing_start(terms), len(terms.return_times) - 1
        (local_floor, local_cap), (floor, cap) = local_limits(terms), global_limits(terms)
        in_units = 'a return of 5 percent is 0.05 or "5%"'
        if local_cap < local_floor:
            errors["local_cap"] = (
                f"{local_cap:g} is under the least that a return can be, {local_floor:g}; "
                "raise it, or lower local_floor"
            )
        elif cap < floor:
            errors["cap"] = f"{cap:g} is under the floor, {floor:g}; raise it, or lower the floor"
        elif count and floor > count * local_cap:
            errors["floor"] = (
                f"{floor:g} is more than {count} returns capped at {local_cap:g} can add up to; "
                f"lower it ({in_units})"
            )
        elif count and cap < count * local_floor:
            errors["cap"] = (
                f"{cap:g} is less than {count} returns of at least {local_floor:g} add up to; "
                f"raise it ({in_units})"
            )
        return errors

    @classmethod
    def spot_times(cls, terms: Instrument, trading_days: Sequence[float]) -> tuple[float, ...]:
        return terms.return_times

    @classmethod
    def progress(cls, terms: Instrument, close: float) -> Status:
        least, most = attainable(terms)
        if terms.is_seasoned and least == most:
            return Status("fixed", is_settled=True)
        return super().progress(terms, close)


def local_limits(terms: Instrument) -> tuple[float, float]:
    """Return the least and the greatest return that counts. No return is below -1."""
    floor = -1.0 if terms.local_floor is None else max(terms.local_floor, -1.0)
    return floor, inf if terms.local_cap is None else terms.local_cap


def global_limits(terms: Instrument) -> tuple[float, float]:
    return -inf if terms.floor is None else terms.floor, inf if terms.cap is None else terms.cap


def limited_returns(spots: Floats, terms: Instrument) -> Floats:
    return (spots[1:] / spots[:-1] - 1.0).clip(*local_limits(terms))


def attainable(terms: Instrument) -> tuple[float, float]:
    """Return the least and the most that the cliquet can pay, given the periods before today."""
    closes = closes_at(terms, list(filter(is_past, terms.return_times)))
    accrued = limited_returns(closes, terms)
    remaining = len(terms.return_times) - 1 - accrued.size
    to_come = remaining * np.array(local_limits(terms)) if remaining else np.zeros(2)
    least, most = (accrued.sum() + to_come).clip(*global_limits(terms)).tolist()
    return least, most
