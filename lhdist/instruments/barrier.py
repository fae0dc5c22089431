"""Calls and puts that knock in or out at a barrier."""

from types import MappingProxyType

import numpy as np

from lhdist.arrays import Bools, Floats
from lhdist.instruments.base import CALL, PUT, Sample, SpotOption
from lhdist.instruments.conditional import log_spot_law
from lhdist.instruments.controls import centred_conditional_spot, centred_spot, spot_controls
from lhdist.instruments.paths import Paths
from lhdist.model.grid import SAME_TIME


class Barrier(SpotOption):
    """Pays (±(S - strike))⁺ at expiry if the barrier was touched (in), or if it wasn't (out).

    The barrier is touched if the spot is at or beyond it on a monitoring date. There is no rebate.
    """

    types = MappingProxyType({"barrier_call": CALL, "barrier_put": PUT})
    required = ("strike", "barrier", "direction", "knock", "monitoring")

    def needs(self) -> set[str]:
        return super().needs() | {"spot"}

    def unbounded(self) -> Bools:
        terms = self.terms
        monitored_at_expiry = max(terms.monitoring) >= terms.expiry - SAME_TIME
        capped = (terms.direction, terms.knock) == ("up", "out") and monitored_at_expiry
        return super().unbounded() & (not capped)

    def sample(self, paths: Paths) -> Sample:
        terms, market = self.terms, paths.context.market
        expiry, barrier = terms.expiry, terms.barrier or 0.0
        beyond = np.greater_equal if terms.direction == "up" else np.less_equal
        touched = beyond(paths.spot(terms.monitoring), barrier).any(axis=0)
        alive = touched == (terms.knock == "in")
        spot, discount = paths.spot(expiry), float(market.discount(expiry))
        vanilla = self.option_flows(spot)

        def flows(rows: slice) -> Floats:
            return vanilla(rows) * alive

        if not self.variance_reduction:
            return Sample(flows, discount)

        # Deep in the money, nearly every path pays what a forward contract does, and the spot
        # control replicates that. The standard error then rests on the few paths that don't.
        def excess_over_forward(rows: slice) -> Floats:
            return flows(rows) - self.sides[rows, None] * (spot - self.strikes[rows, None])

        in_the_money = self.sides != self.out_of_the_money(float(market.forward(expiry)))
        jump = in_the_money * np.maximum(self.sides * (barrier - self.strikes), 0.0)
        controls = spot_controls(
            paths,
            expiry,
            centred_spot(paths, expiry, spot),
            centred_conditional_spot(paths, expiry, np.exp(log_spot_law(paths, expiry)[0])),
        )
        return Sample(flows, discount, controls, remainder=excess_over_forward, jump=jump)
