"""Notes that pay coupons, end early when the spot is high, and lose capital when it is low."""

from collections.abc import Sequence
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from lhdist.arrays import Floats
from lhdist.instruments.base import NO_SIDE, CashFlow, Payoff, Status
from lhdist.instruments.history import closes_at
from lhdist.instruments.monitoring import survival, was_touched, watched_closes
from lhdist.instruments.paths import STEPS, Paths
from lhdist.instruments.terms import Instrument, is_future
from lhdist.model.grid import SAME_TIME

_BY_FIXING = ("autocall_barrier", "coupon_barrier", "coupon")


class Fixing(NamedTuple):
    """One line of a note's schedule. A term that the note doesn't have is 0."""

    time: float
    autocall_barrier: float
    coupon_barrier: float
    coupon: float


class Autocallable(Payoff):
    """A note on a notional of 1, whose levels are in the spot's units.

    On each fixing while it is alive, it pays the coupon if S ≥ coupon_barrier, and with memory the
    missed coupons too. It then ends with a payment of 1 if S ≥ autocall_barrier.

    If it outlives the last fixing, it pays 1 at expiry. It pays min(S / strike, 1) instead if the
    spot was at or below the barrier on that fixing, or whenever it was monitored. S is then the
    spot at the last fixing.
    """

    types = MappingProxyType({"autocallable": NO_SIDE})
    required = ("strike", "fixings", "autocall_barrier")
    optional = ("coupon", "coupon_barrier", "memory", "barrier", "monitoring", "start")

    def cash_flows(self, paths: Paths) -> list[CashFlow]:
        terms, flows = self.terms, []
        alive, missed = np.ones(len(paths), bool), np.zeros(len(paths))
        for fixing in schedule(terms):
            spot, owed = paths.spot(fixing.time), fixing.coupon + missed
            is_earned, is_called = spot >= fixing.coupon_barrier, spot >= fixing.autocall_barrier
            flows.append(CashFlow(fixing.time, alive * (owed * is_earned + is_called)))
            alive &= ~is_called
            if terms.memory:
                missed = owed * ~is_earned
        protected = survival(paths, terms) * (spot > (terms.barrier or 0.0))
        loss = (1.0 - protected) * np.maximum(1.0 - spot / self.strike, 0.0)
        return [*flows, CashFlow(terms.expiry, alive * (1.0 - loss))]

    def needs(self) -> set[str]:
        return {"spot", STEPS} if self.terms.is_continuous else {"spot"}

    @classmethod
    def term_errors(cls, terms: Instrument) -> dict[str, str]:
        errors, count = {}, len(terms.fixings)
        for name in _BY_FIXING:
            if (given := len(getattr(terms, name))) not in (0, 1, count):
                errors[name] = f"{given} values don't fit {count} fixings; give one, or {count}"
        if (largest := max(terms.coupon, default=0.0)) > 1:
            errors["coupon"] = (
                f"{largest:g} is more than the notional of 1; write {largest:g} percent as "
                f'{largest / 100:g} or "{largest:g}%"'
            )
        if terms.coupon_barrier and not terms.coupon:
            errors["coupon_barrier"] = "the note has no coupon; give one, or leave this out"
        if terms.memory and not terms.coupon_barrier:
            errors["memory"] = "no coupon can be missed; give a coupon_barrier, or leave this out"
        if terms.monitoring and terms.barrier is None:
            errors["monitoring"] = "there is no barrier to watch; give one, or leave this out"
        elif (
            last := max(watched_closes(terms, ()), default=-np.inf)
        ) > terms.last_fixing + SAME_TIME:
            errors["monitoring"] = (
                f"{last:.6g} is after the last fixing, {terms.last_fixing:.6g}; end it by then"
            )
        if terms.barrier and terms.strike and terms.barrier > terms.strike:
            errors["barrier"] = (
                f"{terms.barrier:g} is above the strike, {terms.strike:g}, where no capital is "
                "lost; give both in the spot's units, with the barrier at or below the strike"
            )
        return errors

    @classmethod
    def spot_times(cls, terms: Instrument, trading_days: Sequence[float]) -> tuple[float, ...]:
        return *terms.fixings, *watched_closes(terms, trading_days)

    @classmethod
    def progress(cls, terms: Instrument, close: float) -> Status:
        known = zip(schedule(terms), known_fixings(terms, close), strict=False)
        if any(spot >= fixing.autocall_barrier for fixing, spot in known):
            return Status("called", is_settled=True)
        if is_future(terms.last_fixing) and was_touched(terms, close):
            return Status("knocked in")
        return super().progress(terms, close)


def schedule(terms: Instrument) -> list[Fixing]:
    """Return each fixing with its levels and its coupon."""
    count = len(terms.fixings)
    values = (np.broadcast_to(getattr(terms, name) or 0.0, count).tolist() for name in _BY_FIXING)
    return list(map(Fixing, terms.fixings, *values))


def known_fixings(terms: Instrument, close: float) -> Floats:
    """Return the spot at the fixings up to and including today's."""
    return closes_at(terms, [time for time in terms.fixings if not is_future(time)], close)
