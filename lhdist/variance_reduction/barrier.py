"""Barrier options: hedges that last until a touch, and survival in place of a touch for Greeks."""

from dataclasses import replace
from functools import partial
from itertools import pairwise
from math import inf

import numpy as np

from lhdist.arrays import Bools, Floats, Ints
from lhdist.instruments.barrier import Barrier, last_watched
from lhdist.instruments.monitoring import bridge_survival, bridge_times, touches, watched_closes
from lhdist.instruments.paths import Paths, PricingContext, shared
from lhdist.instruments.terms import Instrument, is_future
from lhdist.variance_reduction.base import SPOT_BUMP, X_AND_Z, PathPricer
from lhdist.variance_reduction.conditional import log_spot_law
from lhdist.variance_reduction.controls import (
    Control,
    centred_conditional_spot,
    centred_spot,
    expiry_controls,
    spot_controls,
)
from lhdist.variance_reduction.hedges import Hedges
from lhdist.variance_reduction.sample import Reliability, Sample
from lhdist.variance_reduction.survivors import Survivors, periods_through

_HEDGED_PERIODS = 12  # More would cost more than the variance that they save.
_LEAST_BUMP = 1e-5


class BarrierPricer(PathPricer[Barrier]):
    def reduced_needs(self) -> set[str]:
        return self.payoff.needs() | X_AND_Z

    def plain(self, paths: Paths) -> Sample:
        """A knock-in's rebate is certain but for a touch, so the flows are what a touch changes."""
        certain = (self.terms.rebate or 0.0) * (self.terms.knock == "in")
        return super().plain(paths).less(np.full(self.sides.size, certain))

    def reduced(self, paths: Paths) -> Sample:
        terms, market, hedges = self.terms, paths.context.market, []
        if terms.is_continuous:
            untouched = shared(bridge_survival, paths, terms)[:-1]
            hedges = [
                Hedges(paths, bridge_times(terms, market), untouched, terms).in_spot("constant")
            ]

        # Deep in the money, nearly every path pays what a forward contract does, and the spot
        # control replicates that. The standard error then rests on the few paths that don't.
        def excess_over_forward(rows: slice) -> Floats:
            gain = self.sides[rows, None] * (paths.spot(terms.expiry) - self.strikes[rows, None])
            return np.maximum(gain, 0.0) * self.payoff.alive(paths) - gain

        forward = float(market.forward(terms.expiry))
        in_the_money = self.sides != self.out_of_the_money(forward)
        at_barrier = np.maximum(self.sides * ((terms.barrier or 0.0) - self.strikes), 0.0)
        reliability = Reliability(
            remainder=excess_over_forward,
            jump=np.abs(in_the_money * at_barrier - (terms.rebate or 0.0)),
            exposed_jump=np.maximum(
                at_barrier, forward * paths.context.spot_deviation(terms.expiry)
            ),
        )
        return replace(
            self.plain(paths),
            controls=self._controls(paths, *hedges),
            reliability=reliability,
            price_controls=partial(self._price_controls, paths),
        )

    def smoothed(self, paths: Paths) -> Sample:
        """Condition on survival at each date. A knock-in is the option less its knock-out."""
        terms, rebate = self.terms, self.terms.rebate or 0.0
        if terms.is_continuous or not self.can_smooth:
            return self.sample(paths)
        barrier = terms.barrier or 0.0
        safe = (0.0, barrier) if terms.direction == "up" else (barrier, inf)
        *periods, last = periods_through(paths, [*_dates_before_expiry(terms), terms.expiry])
        free = untouched = Survivors.today(paths)
        for period in periods:
            free, untouched = free.after(period), untouched.after(period, *safe)
        if is_future(terms.expiry - last_watched(terms)):
            safe = 0.0, inf
        law, free_law = untouched.law(last), free.law(last)
        on_touch = rebate * (1.0 - untouched.after(last, *safe).weight) if rebate else 0.0

        def flows(rows: slice) -> Floats:
            strikes, sides = self.strikes[rows], self.sides[rows]
            out = untouched.weight * law.option_between(strikes, sides, *safe) + on_touch
            is_out = terms.knock == "out"
            return out if is_out else free_law.option_between(strikes, sides, 0.0, inf) - out

        constant = rebate * (terms.knock == "in")
        return Sample(flows, self.discount(paths), self._controls(paths), constant)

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

    def _price_controls(self, paths: Paths) -> list[Control]:
        """Return hedges that last until a touch, and options at expiry."""
        terms, market = self.terms, paths.context.market
        hedges = Hedges(paths, *survival_on_few_dates(paths, terms), terms)
        at_barrier = hedges.digital_delta(terms.barrier or 0.0)
        at_the_money = hedges.digital_delta(float(market.forward(terms.expiry)))
        return [
            hedges.in_returns("constant"),
            hedges.in_returns("barrier", at_barrier),
            hedges.in_variance("money", at_the_money),
            *(expiry_controls(paths, terms.expiry, terms.barrier) if self.can_smooth else ()),
        ]


def barrier_bump(terms: Instrument, context: PricingContext) -> float:
    """Return the largest bump of the spot that a barrier allows, as a share of the spot.

    A price is smooth over the distance to the barrier, and over the spot's deviation on the first
    date that is watched after today's close. So the bump never crosses a barrier that is watched
    continuously now.
    """
    watched = terms.bridge_times or filter(is_future, watched_closes(terms, ()))
    first = min(watched, default=terms.expiry)
    distance = abs(np.log((terms.barrier or 0.0) / context.market.spot))
    width = max(4 * distance, 2 * context.spot_deviation(first) * is_future(first))
    return max(SPOT_BUMP * width, min(_LEAST_BUMP, distance / 2) or _LEAST_BUMP)


def _dates_before_expiry(terms: Instrument) -> list[float]:
    return [t for t in watched_closes(terms, ()) if is_future(min(t, terms.expiry - t))]


def survival_on_few_dates(paths: Paths, terms: Instrument) -> tuple[list[float], Floats | Bools]:
    """Return the few dates on which hedges change, and who is untouched by each but the last."""
    if terms.is_continuous:
        times = list(bridge_times(terms, paths.context.market))
        ends = few_dates(len(times))
        return [times[end] for end in ends], shared(bridge_survival, paths, terms)[ends[:-1]]
    times = [0.0, *_dates_before_expiry(terms), terms.expiry]
    ends, untouched = few_dates(len(times)), [np.ones(len(paths), bool)]
    for start, end in pairwise(ends[:-1]):
        untouched.append(untouched[-1] & ~touches(paths, terms, times[start + 1 : end + 1]))
    return [times[end] for end in ends], np.array(untouched)


def few_dates(count: int) -> Ints:
    """Return the positions of the dates, among so many, on which hedges change."""
    return np.unique(np.linspace(0, count - 1, _HEDGED_PERIODS + 1).round().astype(np.intp))
