"""Calls and puts that knock in or out at a barrier."""

from collections.abc import Sequence
from types import MappingProxyType

import numpy as np

from lhdist.arrays import Bools, Floats
from lhdist.instruments.base import CALL, PUT, Sample, SpotOption, Status
from lhdist.instruments.conditional import log_spot_law
from lhdist.instruments.controls import (
    centred_conditional_spot,
    centred_spot,
    hedge_gains,
    spot_controls,
)
from lhdist.instruments.monitoring import (
    DOWN,
    UP,
    bridge_survival,
    bridge_times,
    survival,
    was_touched,
    watched_closes,
)
from lhdist.instruments.paths import Paths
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
            hedges = [hedge_gains(paths, bridge_times(terms, market), untouched_by[:-1], terms)]
        else:
            untouched, hedges = survival(paths, terms, _direction(terms)), []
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
        controls = spot_controls(
            paths,
            expiry,
            centred_spot(paths, expiry, spot),
            centred_conditional_spot(paths, expiry, np.exp(log_spot_law(paths, expiry)[0])),
            *hedges,
        )
        return Sample(flows, discount, controls, constant, remainder=excess_over_forward, jump=jump)


def _direction(terms: Instrument) -> int:
    return UP if terms.direction == "up" else DOWN


def _last_watched(terms: Instrument) -> float:
    return max(watched_closes(terms, ()), default=terms.expiry)
