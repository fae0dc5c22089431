"""Calls and puts that a barrier switches on or off."""

import numpy as np

from lhdist.arrays import Floats
from lhdist.instruments.base import Sample, SpotOption
from lhdist.instruments.conditional import log_spot_law, spot_controls
from lhdist.instruments.paths import Paths


class Barrier(SpotOption):
    """Pays (±(S - strike))⁺ at expiry if the barrier was touched (in), or if it wasn't (out).

    A touch is a spot at or beyond the barrier on a monitoring date. There is no rebate.
    """

    required = ("strike", "barrier", "direction", "knock", "monitoring")

    def needs(self) -> set[str]:
        return super().needs() | {"spot"}

    def sample(self, paths: Paths) -> Sample:
        terms, market = self.terms, paths.context.market
        beyond = np.greater_equal if terms.direction == "up" else np.less_equal
        touched = beyond(paths.spot(terms.monitoring), terms.barrier or 0.0).any(axis=0)
        alive = touched == (terms.knock == "in")
        spot, controls = paths.spot(terms.expiry), []
        if self.reduce:
            forward, given = market.forward(terms.expiry), log_spot_law(paths, terms.expiry)[0]
            controls = spot_controls(paths, terms.expiry, spot - forward, np.exp(given) - forward)
        vanilla = self.exercise(spot)

        def flows(rows: slice) -> Floats:
            return vanilla(rows) * alive

        def excess_over_forward(rows: slice) -> Floats:
            """Deep in the money the flows are a forward's, which the spot control replicates."""
            return flows(rows) - self.sides[rows, None] * (spot - self.strikes[rows, None])

        discount = float(market.discount(terms.expiry))
        if not self.reduce:
            return Sample(flows, discount)
        in_the_money = self.sides != self.out_of_the_money(float(forward))
        jump = in_the_money * np.maximum(self.sides * ((terms.barrier or 0.0) - self.strikes), 0.0)
        return Sample(flows, discount, controls, remainder=excess_over_forward, jump=jump)
