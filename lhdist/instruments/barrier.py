"""Calls and puts that knock in or out at a barrier."""

from collections.abc import Sequence
from functools import partial
from math import inf
from types import MappingProxyType

import numpy as np

from lhdist.arrays import Bools, Floats
from lhdist.instruments.base import CALL, PUT, SPOT_BUMP, Sample, SpotOption, Status
from lhdist.instruments.conditional import log_spot_law
from lhdist.instruments.controls import (
    Control,
    centred_conditional_spot,
    centred_spot,
    expiry_controls,
    spot_controls,
)
from lhdist.instruments.hedges import Hedges
from lhdist.instruments.monitoring import (
    DOWN,
    UP,
    barrier_bump,
    bridge_survival,
    bridge_times,
    hedged_dates,
    survival,
    survival_by,
    was_touched,
    watched_closes,
)
from lhdist.instruments.paths import Paths, PricingContext
from lhdist.instruments.survivors import Survivors, periods_through
from lhdist.instruments.terms import Instrument, is_future
from lhdist.model.grid import SAME_TIME


class Barrier(SpotOption):
    """Pays (±(S - strike))⁺ at expiry if the barrier was touched (in), or if it wasn't (out).

    Otherwise it pays the rebate, also at expiry. The barrier is touched if the spot is at or beyond
    it on a monitoring date or, if monitoring is continuous, at any time.
    """

    types = MappingProxyType({"barrier_call": CALL, "barrier_put": PUT})
    required = ("strike", "barrier", "direction", "knock", "monitoring")
    optional = ("rebate", "start")

    @classmethod
    def spot_times(cls, terms: Instrument, trading_days: Sequence[float]) -> tuple[float, ...]:
        return *watched_closes(terms, trading_days), terms.expiry

    @classmethod
    def progress(cls, terms: Instrument, spot: float) -> Status:
        touched = was_touched(terms, _direction(terms), spot)
        if not touched and is_future(_last_watched(terms)):
            return Status()
        note = f"knocked {terms.knock}" if touched else f"never knocked {terms.knock}"
        if touched == (terms.knock == "in"):
            return Status(note, becomes=terms.as_european(cls.types[terms.type] == CALL))
        return Status(note, is_settled=True)

    def needs(self) -> set[str]:
        for_bridge = {"integrated_variance"} if self.terms.is_continuous else set()
        return super().needs() | {"spot", *for_bridge}

    def unbounded(self) -> Bools:
        terms = self.terms
        monitored_at_expiry = _last_watched(terms) >= terms.expiry - SAME_TIME
        capped = (terms.direction, terms.knock) == ("up", "out") and monitored_at_expiry
        return super().unbounded() & (not capped)

    def sample(self, paths: Paths) -> Sample:
        terms, market = self.terms, paths.context.market
        expiry, rebate = terms.expiry, terms.rebate or 0.0
        if terms.is_continuous and self.variance_reduction:
            untouched_by = bridge_survival(paths, terms, _direction(terms))
            untouched = untouched_by[-1]
            until_touch = Hedges(paths, bridge_times(terms, market), untouched_by[:-1], terms)
            hedges = [until_touch.in_spot("constant")]
        else:
            untouched_by, untouched, hedges = None, survival(paths, terms, _direction(terms)), []
        alive = 1.0 - untouched if terms.knock == "in" else untouched
        spot, discount = paths.spot(expiry), float(market.discount(expiry))
        vanilla = self.option_flows(spot)
        # A knock-in's rebate is certain but for a touch, and the flows are what a touch changes.
        constant = rebate if terms.knock == "in" else 0.0

        def option(rows: slice) -> Floats:
            return vanilla(rows) * alive

        def flows(rows: slice) -> Floats:
            return option(rows) + (rebate * (1.0 - alive) - constant) if rebate else option(rows)

        if not self.variance_reduction:
            return Sample(flows, discount, constant=constant)

        # Deep in the money, nearly every path pays what a forward contract does, and the spot
        # control replicates that. The standard error then rests on the few paths that don't.
        def excess_over_forward(rows: slice) -> Floats:
            return option(rows) - self.sides[rows, None] * (spot - self.strikes[rows, None])

        in_the_money = self.sides != self.out_of_the_money(float(market.forward(expiry)))
        at_barrier = np.maximum(self.sides * ((terms.barrier or 0.0) - self.strikes), 0.0)
        jump = np.abs(in_the_money * at_barrier - rebate)
        return Sample(
            flows,
            discount,
            self._controls(paths, *hedges),
            constant,
            remainder=excess_over_forward,
            jump=jump,
            price_controls=partial(self._price_controls, paths, untouched_by),
        )

    def smoothed(self, paths: Paths) -> Sample:
        """Condition on survival at each date. A knock-in is the option less its knock-out."""
        terms, rebate = self.terms, self.terms.rebate or 0.0
        if terms.is_continuous or not self.can_smooth:
            return self.sample(paths)
        barrier = terms.barrier or 0.0
        safe = (0.0, barrier) if terms.direction == "up" else (barrier, inf)
        watched = [t for t in watched_closes(terms, ()) if is_future(min(t, terms.expiry - t))]
        *periods, last = periods_through(paths, [*watched, terms.expiry])
        free = untouched = Survivors.today(paths)
        for period in periods:
            free, untouched = free.after(period), untouched.after(period, *safe)
        if is_future(terms.expiry - _last_watched(terms)):
            safe = 0.0, inf
        law, free_law = untouched.law(last), free.law(last)
        on_touch = rebate * (1.0 - untouched.after(last, *safe).weight) if rebate else 0.0

        def flows(rows: slice) -> Floats:
            strikes, sides = self.strikes[rows], self.sides[rows]
            out = untouched.weight * law.option_between(strikes, sides, *safe) + on_touch
            is_out = terms.knock == "out"
            return out if is_out else free_law.option_between(strikes, sides, 0.0, inf) - out

        discount = float(paths.context.market.discount(terms.expiry))
        return Sample(flows, discount, self._controls(paths), rebate * (terms.knock == "in"))

    def spot_bump(self, context: PricingContext) -> float:
        by_expiry = SPOT_BUMP * context.spot_deviation(self.terms.expiry)
        return min(by_expiry, barrier_bump(self.terms, context))

    def _controls(self, paths: Paths, *hedges: Control) -> list[Control]:
        expiry = self.terms.expiry
        return spot_controls(
            paths,
            expiry,
            centred_spot(paths, expiry, paths.spot(expiry)),
            centred_conditional_spot(paths, expiry, np.exp(log_spot_law(paths, expiry)[0])),
            *hedges,
        )

    def _price_controls(self, paths: Paths, untouched_by: Floats | None) -> list[Control]:
        """Return hedges that last until a touch, and options at expiry.

        A continuous barrier gives its `bridge_survival`, and any other barrier None.
        """
        terms, market = self.terms, paths.context.market
        if untouched_by is None:
            hedges = Hedges(paths, *survival_by(paths, terms, _direction(terms)), terms)
        else:
            dates = hedged_dates(len(untouched_by))
            times = np.take(bridge_times(terms, market), dates).tolist()
            hedges = Hedges(paths, times, untouched_by[dates[:-1]], terms)
        at_barrier = hedges.digital_delta(terms.barrier or 0.0)
        at_the_money = hedges.digital_delta(float(market.forward(terms.expiry)))
        return [
            hedges.in_returns("constant"),
            hedges.in_returns("barrier", at_barrier),
            hedges.in_variance("money", at_the_money),
            *(expiry_controls(paths, terms.expiry, terms.barrier) if self.can_smooth else ()),
        ]


def _direction(terms: Instrument) -> int:
    return UP if terms.direction == "up" else DOWN


def _last_watched(terms: Instrument) -> float:
    return max(watched_closes(terms, ()), default=terms.expiry)
