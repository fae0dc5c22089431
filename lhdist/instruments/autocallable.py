"""Notes that pay coupons, end early when the spot is high, and lose capital when it is low."""

from collections.abc import Callable, Sequence
from math import inf
from types import MappingProxyType

import numpy as np

from lhdist.arrays import Bools, Floats
from lhdist.instruments.base import NO_SIDE, PUT, SPOT_BUMP, Flows, Payoff, Sample, Status
from lhdist.instruments.controls import Control, centred_spot, expiry_controls, spot_controls
from lhdist.instruments.hedges import Hedges
from lhdist.instruments.history import closes_at
from lhdist.instruments.monitoring import DOWN, barrier_bump, survival, was_touched, watched_closes
from lhdist.instruments.paths import Paths, PricingContext
from lhdist.instruments.survivors import Survivors, periods_through, with_spots
from lhdist.instruments.terms import Instrument, is_future
from lhdist.model.grid import SAME_TIME, distinct_times, locate
from lhdist.model.market import Market

_BY_FIXING = ("autocall_barrier", "coupon_barrier", "coupon")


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

    def __init__(self, instruments: Sequence[Instrument], context: PricingContext) -> None:
        super().__init__(instruments, context)
        # A fixing today is decided at today's spot, so the Greeks' bumps don't apply to it.
        self._known = _known_fixings(self.terms, context.market.spot)
        self._knocked_in = was_touched(self.terms, DOWN, context.market.spot)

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
    def progress(cls, terms: Instrument, spot: float) -> Status:
        known = _known_fixings(terms, spot)
        if (known >= _by_fixing(terms, terms.autocall_barrier)[: known.size]).any():
            return Status("called", is_settled=True)
        if is_future(terms.last_fixing) and was_touched(terms, DOWN, spot):
            return Status("knocked in")
        return super().progress(terms, spot)

    def needs(self) -> set[str]:
        needs = {"spot", "integrated_variance"} if self.terms.is_continuous else {"spot"}
        return needs | {"integrated_variance", "driver"} if self.variance_reduction else needs

    def sample(self, paths: Paths) -> Sample:
        terms, market = self.terms, paths.context.market
        spots = paths.spot(terms.fixings)
        spots[: self._known.size] = self._known[:, None]
        cash, alive_after, _ = self._coupons_and_calls(spots, market)
        alive, final = alive_after[-1], spots[-1]
        protected = survival(paths, terms, DOWN) * (final > (terms.barrier or 0.0))
        at_risk = alive * (1.0 - protected)

        def flows(rows: slice) -> Floats:
            loss = np.maximum(1.0 - final / self.strikes[rows, None], 0.0)
            return cash + alive - at_risk * loss

        discount = float(market.discount(terms.expiry))
        # Nearly every path pays about 1, so only the jump can tell that a loss is too rare.
        jump = 1.0 if terms.barrier else max(terms.coupon, default=0.0) * len(terms.fixings)
        if not self.variance_reduction:
            return Sample(flows, discount, jump=jump)
        controls, further = self._controls(paths, alive_after)
        return Sample(flows, discount, controls, jump=jump, price_controls=further)

    def smoothed(self, paths: Paths) -> Sample:
        """Condition on survival at each date. The loss and the other payments are taken apart."""
        if not self.can_smooth:
            return self.sample(paths)
        terms, end = self.terms, self.terms.last_fixing
        cash = self._smoothed_payments(paths)
        loss = self._smoothed_loss(paths) if terms.barrier else None
        return Sample(
            lambda rows: cash - (loss(rows) if loss else np.zeros((self.strikes[rows].size, 1))),
            float(paths.context.market.discount(terms.expiry)),
            spot_controls(paths, end, centred_spot(paths, end, paths.spot(end))),
        )

    def spot_bump(self, context: PricingContext) -> float:
        bump = SPOT_BUMP * context.spot_deviation(self.terms.fixings[self._known.size])
        is_watched = self.terms.monitoring and not self._knocked_in
        return min(bump, barrier_bump(self.terms, context)) if is_watched else bump

    def _smoothed_payments(self, paths: Paths) -> Floats:
        """Return the coupons and the notional, compounded to the last payment.

        Each coupon that is owed has survivors of its own, who have missed it since it fell due.
        """
        terms, market, first = self.terms, paths.context.market, self._known.size
        calls, levels, coupons = (_by_fixing(terms, getattr(terms, name)) for name in _BY_FIXING)
        growth = _growth(terms, market)
        cash, _, missed = self._coupons_and_calls(self._known[:, None], market)
        alive, owed = Survivors.today(paths), list[Survivors]()
        for i, period in enumerate(periods_through(paths, terms.fixings[first:]), first):
            owed.append(alive.times(coupons[i] + (missed[0] if i == first else 0.0)))
            earned = sum(each.weight_above(period, levels[i]) for each in owed)
            cash = cash + growth[i] * (earned + alive.weight_above(period, calls[i]))
            alive, below = alive.after(period, high=calls[i]), min(levels[i], calls[i])
            owed = [each.after(period, high=below) for each in owed] if terms.memory else []
        return cash + alive.weight

    def _smoothed_loss(self, paths: Paths) -> Flows:
        """Return the loss of all the notes that aren't called, less that of the protected ones."""
        terms, barrier, observed = self.terms, self.terms.barrier or 0.0, paths.context.times
        watched = () if self._knocked_in else watched_closes(terms, observed.tolist())
        times = distinct_times(filter(is_future, (*terms.fixings, *watched)))[1:]
        fixing = locate(np.array(terms.fixings), times)
        highs = np.where(fixing < 0, inf, _by_fixing(terms, terms.autocall_barrier)[fixing])
        periods = periods_through(paths, times)
        alive = [Survivors.today(paths)]
        for period, high in zip(periods, highs, strict=True):
            alive.append(alive[-1].after(period, high=high))

        if terms.is_continuous and not self._knocked_in:
            spots = np.exp([each.log_spot for each in alive[1:]])
            protected = survival(with_spots(paths, times, spots), terms, DOWN)
            at_risk = alive[-1].weight * (1.0 - protected)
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

    def _coupons_and_calls(self, spots: Floats, market: Market) -> tuple[Floats, Bools, Floats]:
        """Return what the first fixings pay, who outlives each, and the coupons that are owed."""
        terms, count = self.terms, len(spots)
        earned = spots >= _by_fixing(terms, terms.coupon_barrier)[:count, None]
        called = spots >= _by_fixing(terms, terms.autocall_barrier)[:count, None]
        alive_after, growth = np.logical_and.accumulate(~called), _growth(terms, market)

        cash, missed = np.zeros((2, spots.shape[1]))
        for i, coupon in enumerate(_by_fixing(terms, terms.coupon)[:count]):
            owed = missed + coupon
            payment = growth[i] * (owed * earned[i] + called[i])
            cash += payment * alive_after[i - 1] if i else payment
            if terms.memory:
                missed = owed * ~earned[i]
        return cash, alive_after, missed

    def _controls(
        self, paths: Paths, alive_after: Bools
    ) -> tuple[list[Control], Callable[[], list[Control]]]:
        """Return the controls, and the price's further ones. They hedge the note while it is alive.

        The positions resemble the deltas of options at the next autocall barrier, and at the
        barrier.
        """
        terms, first, end = self.terms, self._known.size, self.terms.last_fixing
        alive = np.vstack([np.ones(len(paths)), alive_after[first:-1]])
        hedges = Hedges(paths, (0.0, *terms.fixings[first:]), alive, terms)
        levels = _by_fixing(terms, terms.autocall_barrier)[first:, None]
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


def _by_fixing(terms: Instrument, values: tuple[float, ...]) -> Floats:
    """Return a term's value at each fixing, which is 0 if the term isn't given."""
    return np.broadcast_to(np.array(values or 0.0, float), len(terms.fixings))


def _growth(terms: Instrument, market: Market) -> Floats:
    """Return the factors that compound each fixing's payment to the last payment."""
    paid_at = np.add(terms.fixings, terms.payment_time - terms.expiry)
    growth = market.discount(paid_at) / market.discount(terms.payment_time)
    growth[paid_at <= SAME_TIME] = 0.0  # These have been paid already.
    return growth


def _known_fixings(terms: Instrument, spot: float) -> Floats:
    """Return the spot at the fixings up to and including today's."""
    return closes_at(terms, [time for time in terms.fixings if not is_future(time)], spot)
