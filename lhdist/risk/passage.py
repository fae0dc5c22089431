"""The passage of some days: what a trade is paid in them, and what is left of it afterwards."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from lhdist.arrays import Floats
from lhdist.instruments.history import with_history
from lhdist.instruments.linear import Stock
from lhdist.instruments.paths import Paths, PricingContext
from lhdist.instruments.registry import payoff_class
from lhdist.instruments.terms import Instrument, is_future
from lhdist.instruments.variance import VariancePayoff
from lhdist.model.grid import SAME_TIME, distinct_times
from lhdist.model.heston import LiftedHeston
from lhdist.model.market import Market, ZeroCurve
from lhdist.model.spot import StepPaths

_FAR = 1000.0  # years, after which no curve has a quote


@dataclass(frozen=True)
class Passage:
    """The `years` from today's `close` to a later close, which is `spot`.

    `closes` are pairs of a time and a close in between. On any other day the spot is at the next
    close that is known. So without any, it moves just after today's close, and then stays there.
    """

    years: float
    close: float
    spot: float
    closes: tuple[tuple[float, float], ...] = ()

    def spot_at(self, time: ArrayLike) -> Floats:
        """Return the spot at times after today's close."""
        times, spots = np.array([*self.closes, (np.inf, self.spot)]).T
        return spots[times.searchsorted(np.subtract(time, SAME_TIME))]

    def market(self, today: Market) -> Market:
        """Return the market at the end. Its curves stay by tenor, and its ex-dates draw nearer."""
        if not self.years:
            return replace(today, spot=self.spot)
        left = ((time - self.years, cash) for time, cash in today.cash_dividends)
        rate, dividend = (_rolled(curve, self.years) for curve in (today.rate, today.dividend))
        return Market(self.spot, rate, dividend, tuple(each for each in left if is_future(each[0])))

    def aged(self, terms: Instrument) -> Instrument | None:
        """Return a trade as it stands at the end, or None if it has expired by then."""
        if not self.years or payoff_class(terms) is Stock:
            return terms
        if not is_future(terms.expiry - self.years):
            return None
        aged = _with_earlier_dates(terms, self.years)
        if not aged.is_seasoned:
            return aged
        closes = {time - self.years: close for time, close in (*terms.closes, (0.0, self.close))}
        days = [time - self.years for time, _ in self.closes]
        needed = np.array(payoff_class(aged).past_times(aged, days))
        new = needed[needed + self.years > SAME_TIME]
        closes.update(zip(new.tolist(), self.spot_at(new + self.years).tolist(), strict=True))
        return replace(aged, closes=tuple(sorted(closes.items())))

    def payments(
        self, terms: Instrument, today: Market, model: LiftedHeston, vix_window: float
    ) -> list[tuple[float, float]]:
        """Return one unit's payments that are made by the end, or that are fixed by its expiry.

        Each has its time from the end. The VIX and the variance are those that the model expects.
        """
        payoff, delay = payoff_class(terms)([terms]), terms.payment_delay
        if isinstance(payoff, Stock):
            cash = sum(paid for time, paid in today.cash_dividends if self._includes(time))
            return [(0.0, cash - self.spot * float(np.log(today.dividend.discount(self.years))))]
        has_expired = not is_future(terms.expiry - self.years)
        may_pay = has_expired or any(self._includes(time + delay) for time in terms.fixings)
        if not (may_pay and is_future(terms.payment_time)):
            return []
        return [
            (time - self.years, amount.item())
            for time, amount in payoff.payments(self._path(terms, model, vix_window))
            if self._includes(time) or (has_expired and is_future(time))
        ]

    def _includes(self, time: float) -> bool:
        return is_future(time) and not is_future(time - self.years)

    def _path(self, terms: Instrument, model: LiftedHeston, vix_window: float) -> Paths:
        """Return the one path that the spot takes."""
        times = distinct_times([*terms.dates, *(time for time, _ in self.closes)])
        spots, no_carry = self.spot_at(times)[:, None], ZeroCurve.flat(0.0)
        market = Market(self.spot, no_carry, no_carry, close=self.close)
        steps = replace(StepPaths.flat(times, 1), log_growth=np.log(spots / self.spot))
        spots[0] = self.close
        values = {
            "spot": spots,
            "integrated_variance": model.forward_variance.integral(times)[:, None],
            "vix": np.full_like(spots, 100 * np.sqrt(model.mean_vix_squared(0.0, vix_window))),
        }
        context = PricingContext(times, market, {}, variance_reduction=False, model=model)
        return with_history(Paths(context, values, steps=steps), terms)


@lru_cache(maxsize=2**15)  # Many scenarios let the same days pass.
def _with_earlier_dates(terms: Instrument, years: float) -> Instrument:
    """Return a trade with every date earlier, including a start that it leaves to be today.

    A contract on the continuous variance can't accrue, so it gets shorter, as in the time decay.
    """
    if terms.start is None and (terms.fixings or terms.is_continuous):
        terms = replace(terms, start=0.0)
    aged = terms.with_times(lambda time: time - years)
    is_continuous = issubclass(payoff_class(terms), VariancePayoff) and not terms.fixings
    return replace(aged, start=None) if is_continuous and not is_future(aged.start or 0.0) else aged


def _rolled(curve: ZeroCurve, years: float) -> ZeroCurve:
    """Return the same curve by tenor, except that its discrete dividends draw nearer."""
    sudden = curve.sudden_pieces()
    if not sudden.any():
        return curve
    knots, paid = np.append(0.0, curve.times), np.append(0.0, sudden.cumsum())
    times = distinct_times([*knots, *(knots - years).clip(0.0), _FAR])[1:]
    moved = np.interp(times + years, knots, paid) - np.interp(years, knots, paid)
    logs = np.interp(times, knots, np.append(0.0, curve.rates * curve.times))
    logs += curve.rates[-1] * (times - knots[-1]).clip(0.0)
    return ZeroCurve(times, (logs - np.interp(times, knots, paid) + moved) / times)
