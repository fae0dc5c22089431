"""Autocallables: hedges while the note is alive, and survival in place of a call for Greeks."""

from collections.abc import Callable
from dataclasses import replace
from math import inf

import numpy as np

from lhdist.arrays import Floats
from lhdist.instruments.autocallable import Autocallable, known_fixings, schedule
from lhdist.instruments.base import PUT
from lhdist.instruments.monitoring import survival, was_touched, watched_closes
from lhdist.instruments.paths import Paths, PricingContext
from lhdist.instruments.terms import is_future
from lhdist.model.grid import distinct_times, locate
from lhdist.variance_reduction.barrier import barrier_bump
from lhdist.variance_reduction.base import SPOT_BUMP, X_AND_Z, PathPricer
from lhdist.variance_reduction.controls import Control, centred_spot, expiry_controls, spot_controls
from lhdist.variance_reduction.hedges import Hedges
from lhdist.variance_reduction.sample import Flows, Reliability, Sample
from lhdist.variance_reduction.survivors import Survivors, periods_through


class AutocallablePricer(PathPricer[Autocallable]):
    def __init__(self, payoff: Autocallable, context: PricingContext) -> None:
        super().__init__(payoff, context)
        terms, close = self.terms, context.market.close
        fixings, known = schedule(terms), known_fixings(terms, close)
        self._knocked_in, self._to_come = was_touched(terms, close), fixings[known.size :]
        self._times = [fixing.time for fixing in self._to_come]
        self._calls = np.array([fixing.autocall_barrier for fixing in self._to_come])
        self._missed = 0.0
        for fixing, spot in zip(fixings, known, strict=False) if terms.memory else ():
            self._missed = (self._missed + fixing.coupon) * (spot < fixing.coupon_barrier)

    def reduced_needs(self) -> set[str]:
        return self.payoff.needs() | X_AND_Z

    def plain(self, paths: Paths) -> Sample:
        """Nearly every path pays about 1, so only the jump can tell that a loss is too rare."""
        terms = self.terms
        jump = 1.0 if terms.barrier else max(terms.coupon, default=0.0) * len(terms.fixings)
        return replace(super().plain(paths), reliability=Reliability(jump=jump))

    def reduced(self, paths: Paths) -> Sample:
        controls, further = self._controls(paths)
        return replace(self.plain(paths), controls=controls, price_controls=further)

    def smoothed(self, paths: Paths) -> Sample:
        """Condition on survival at each date. The loss and the other payments are taken apart."""
        if not self.can_smooth:
            return self.sample(paths)
        terms, end = self.terms, self.terms.last_fixing
        cash = self._smoothed_payments(paths)
        loss = self._smoothed_loss(paths) if terms.barrier else None
        return Sample(
            lambda rows: cash - (loss(rows) if loss else np.zeros((self.strikes[rows].size, 1))),
            self.discount(paths),
            spot_controls(paths, end, centred_spot(paths, end, paths.spot(end))),
        )

    def spot_bump(self, context: PricingContext) -> float:
        bump = SPOT_BUMP * context.spot_deviation(self._times[0])
        is_watched = self.terms.monitoring and not self._knocked_in
        return min(bump, barrier_bump(self.terms, context)) if is_watched else bump

    def _smoothed_payments(self, paths: Paths) -> Floats:
        """Return the coupons and the notional, compounded to the last payment.

        Each coupon that is owed has survivors of its own, who have missed it since it fell due.
        """
        terms, market = self.terms, paths.context.market
        delay, missed = terms.payment_delay, self._missed
        cash = np.full(len(paths), self._unpaid(paths))
        alive, owed = Survivors.today(paths), list[Survivors]()
        for fixing, period in zip(self._to_come, periods_through(paths, self._times), strict=True):
            call, level = fixing.autocall_barrier, fixing.coupon_barrier
            owed.append(alive.times(fixing.coupon + missed))
            earned = sum(each.weight_above(period, level) for each in owed)
            growth = market.discount(fixing.time + delay) / market.discount(terms.payment_time)
            cash += growth * (earned + alive.weight_above(period, call))
            alive, missed = alive.after(period, high=call), 0.0
            owed = [each.after(period, high=min(level, call)) for each in owed if terms.memory]
        return cash + alive.weight

    def _unpaid(self, paths: Paths) -> float:
        """Return the coupons that are earned but not yet paid, compounded to the last payment."""
        terms, market = self.terms, paths.context.market
        delay = terms.payment_delay
        if not (len(paths) and delay > 0 and not is_future(terms.fixings[0])):
            return 0.0
        known = self.payoff.payments(paths)[: len(terms.fixings) - len(self._times)]
        value = sum(market.discount(time) * paid[0] for time, paid in known if is_future(time))
        return float(value / market.discount(terms.payment_time))

    def _smoothed_loss(self, paths: Paths) -> Flows:
        """Return the loss of all the notes that aren't called, less that of the protected ones."""
        terms, barrier = self.terms, self.terms.barrier or 0.0
        watched = () if self._knocked_in or terms.is_continuous else watched_closes(terms, ())
        times = distinct_times(filter(is_future, (*self._times, *watched)))[1:]
        fixing = locate(np.array(self._times), times)
        highs = np.where(fixing < 0, inf, self._calls[fixing])
        periods = periods_through(paths, times)
        alive = [Survivors.today(paths)]
        for period, high in zip(periods, highs, strict=True):
            alive.append(alive[-1].after(period, high=high))

        if terms.is_continuous and not self._knocked_in:
            assert paths.steps is not None
            spots, ends = np.exp([each.log_spot for each in alive]), np.append(0.0, times)
            steps = paths.steps.through(ends, spots / paths.context.market.forward(ends)[:, None])
            at_risk = alive[-1].weight * (1.0 - survival(replace(paths, steps=steps), terms))
            return lambda rows: at_risk * np.maximum(1.0 - spots[-1] / self.strikes[rows, None], 0)

        safe, is_watched = alive[0], np.isin(np.arange(times.size), locate(times, watched))
        for period, low, high in zip(periods[:-1], barrier * is_watched, highs, strict=False):
            safe = safe.after(period, low, high)

        def loss(rows: slice) -> Floats:
            strikes, sides = self.strikes[rows], np.full(self.strikes[rows].size, PUT)
            puts = [
                each.weight * each.law(periods[-1]).option_between(strikes, sides, low, highs[-1])
                for each, low in ((alive[-2], 0.0), (safe, barrier))
            ]
            return (puts[0] if self._knocked_in else puts[0] - puts[1]) / strikes[:, None]

        return loss

    def _controls(self, paths: Paths) -> tuple[list[Control], Callable[[], list[Control]]]:
        """Return the controls, and the price's further ones. They hedge the note while it is alive.

        The positions resemble the deltas of options at the next autocall barrier, and at the
        barrier.
        """
        terms, end, levels = self.terms, self.terms.last_fixing, self._calls[:, None]
        outlives = np.logical_and.accumulate(paths.spot(self._times) < levels)
        alive = np.vstack([np.ones(len(paths)), outlives[:-1]])
        hedges = Hedges(paths, (0.0, *self._times), alive, terms)
        call_digital = hedges.digital_delta(levels, to_end=False)
        in_spot = [hedges.in_spot("constant"), hedges.in_spot("call", call_digital)]
        if terms.barrier:
            digital, put = hedges.digital_delta(terms.barrier), hedges.put_delta(terms.barrier)
            in_spot += [hedges.in_spot("digital", digital), hedges.in_spot("put", put)]

        def further() -> list[Control]:
            found = [hedges.in_variance("constant"), hedges.in_variance("call", call_digital)]
            found.append(hedges.in_driver("call", hedges.put_delta(levels, to_end=False)))
            if terms.barrier:
                found += [hedges.in_variance("put", put), hedges.in_driver("put", put)]
            if self.can_smooth:
                found += [hedges.in_digitals("call", levels)[0]]
                found += hedges.in_digitals("barrier", terms.barrier) if terms.barrier else ()
                found += expiry_controls(paths, end, terms.barrier)
            return found

        return spot_controls(paths, end, *in_spot), further
