"""American and Bermudan calls and puts, priced as the European option plus a premium."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lhdist.arrays import Bools, Floats, Ints
from lhdist.instruments.base import CALL, PUT, SPOT_BUMP, Payoff, Sample, Status
from lhdist.instruments.conditional import Lognormal, log_spot_law
from lhdist.instruments.controls import Control
from lhdist.instruments.european import European
from lhdist.instruments.exercise_rule import (
    ExerciseRule,
    ExerciseSchedule,
    dividend_times,
    exercise_times,
    variance_predictors,
)
from lhdist.instruments.paths import QUANTITIES, Paths, PricingContext
from lhdist.instruments.terms import AMERICAN, Instrument, is_future
from lhdist.model.market import Market

LOWER_BOUND = "lower bound"
"""The note on a simulated price."""

BETWEEN_DATES = 0.25
"""The share of one period's carry that is lost, to first order, by exercising only on dates.

It doesn't depend on the volatility. An American option gets it back on each exercised path.
"""

_NEGLIGIBLE_CARRY = 30
"""Below this multiple of the European price, the carry of a few missing paths doesn't matter."""


class EarlyExercise(Payoff):
    """Pays ±(S - strike) when a trained rule exercises, or else (±(S - strike))⁺ at expiry.

    No rule beats the best one, so the price is a lower bound. With variance reduction only the
    premium over the European option is simulated, and it is added to that option's exact price.
    The rule and the exact price come with the `PricingContext` of the paths. All flows are
    compounded to the expiry.
    """

    types = European.types
    optional = ("exercise",)
    priced_alone = True  # Its controls depend on when it is exercised.

    def __init__(self, instruments: Sequence[Instrument], context: PricingContext) -> None:
        super().__init__(instruments, context)
        self._side, self._strike = int(self.sides[0]), float(self.strikes[0])
        self._times = exercise_times(self.terms, context.times, context.market)
        self._is_american = self.terms.exercise == AMERICAN
        self._unbumped = self.schedule(context)  # The Greeks' bumps leave the rule alone.

    @classmethod
    def term_errors(cls, terms: Instrument) -> dict[str, str]:
        others = terms.used_terms.difference(cls.required, cls.optional)
        return dict.fromkeys(sorted(others), "this applies only to European exercise; leave it out")

    @classmethod
    def progress(cls, terms: Instrument, spot: float) -> Status:
        return Status(LOWER_BOUND)

    def needs(self) -> set[str]:
        return set(QUANTITIES)

    def unbounded(self) -> Bools:
        return self.sides == CALL

    def schedule(self, context: PricingContext) -> ExerciseSchedule:
        """Return the schedule for which the context must hold a rule."""
        return ExerciseSchedule(self._side, self._times, context.market)

    def sample(self, paths: Paths) -> Sample:
        context, schedule = paths.context, self.schedule(paths.context)
        discount, dates = float(schedule.discounts[-1]), self._exercise_dates(paths)
        spot = _on_dates(paths, "spot", schedule.times[dates])
        cash = np.maximum(self._side * (spot - self._strike), 0.0)
        if self._is_american:
            cash += self._gain_between_dates(schedule, dates, spot)
        cash *= schedule.discounts[dates] / discount
        if not self.variance_reduction:
            return Sample(lambda _: cash[None], discount)

        exact = context.european_prices.get(european_of(self.terms), np.nan)
        given_up, controls = self._european_given_up(paths, schedule, dates, spot)
        premium = np.where(dates < self._times.size - 1, cash - given_up, 0.0)
        flows = premium + (self._european_flows(paths) if np.isnan(exact) else exact / discount)
        flows = np.where(schedule.times[dates] == 0, cash, flows)
        matters = self._strike * schedule.total_carry > _NEGLIGIBLE_CARRY * exact
        at_once = (self._times[0] == 0) * self._side * (context.market.spot - self._strike)
        return Sample(
            lambda _: flows[None],
            discount,
            controls,
            remainder=(lambda _: premium[None]) if matters else None,
            least_price=float(np.nanmax([exact, at_once, 0.0])),
        )

    def smoothed(self, paths: Paths) -> Sample:
        """Simulate the European option too, so that no bump needs an exact price."""
        return self.sample(replace(paths, context=replace(paths.context, european_prices={})))

    def spot_bump(self, context: PricingContext) -> float:
        by_expiry = SPOT_BUMP * context.spot_deviation(self.terms.expiry)
        return min(by_expiry, 5 * super().spot_bump(context))

    def future_dates(self, market: Market) -> list[float]:
        dividends = filter(is_future, dividend_times([self.terms], market))
        return sorted([*dividends, *super().future_dates(market)])

    def _exercise_dates(self, paths: Paths) -> Ints:
        """Return, for each path, the index of the date on which it is exercised or expires."""
        schedule, last = self._unbumped, self._times.size - 1
        dates = np.full(len(paths), last)
        if not len(paths):
            return dates  # Laying out the sums needs no rule.
        rule = ExerciseRule(schedule, paths.context.exercise_rules[schedule.key])
        positions = paths.context.index(self._times)
        for date in np.flatnonzero(schedule.can_pay).tolist():
            moneyness = paths.values["spot"][positions[date]] / self._strike
            if self._times[date] == 0:  # A bump that changed this choice would change every path.
                moneyness[:] = schedule.market.spot / self._strike
            (rows,) = np.nonzero(schedule.may_exercise(date, moneyness) & (dates == last))
            predictors = variance_predictors(paths, positions[date], rows)
            dates[rows[rule.exercises(date, moneyness[rows], predictors)]] = date
        return dates

    def _gain_between_dates(self, schedule: ExerciseSchedule, dates: Ints, spot: Floats) -> Floats:
        """Return what an American option gains from being exercisable between its dates too.

        The smaller of the carries before and after the date is used, so that a discrete dividend
        in either period adds nothing.
        """
        gain = np.zeros(dates.size)
        (inner,) = np.nonzero((dates > 0) & (dates < self._times.size - 1))
        moneyness = spot[inner] / self._strike
        before, after = (schedule.carry(dates[inner] - lag, moneyness) for lag in (1, 0))
        gain[inner] = BETWEEN_DATES * self._strike * np.minimum(before, after).clip(0.0)
        return gain

    def _european_given_up(
        self, paths: Paths, schedule: ExerciseSchedule, dates: Ints, spot: Floats
    ) -> tuple[Floats, list[Control]]:
        """Return the European option's value given the spot at exercise and the later X and Z.

        By parity, it is a forward contract and an option on the other side, which is then out of
        the money and so has little noise. But that side isn't a call if the spot is heavy-tailed.
        The controls are martingale increments before and after the exercise.
        """
        context, expiry, times = paths.context, self.terms.expiry, schedule.times[dates]
        driver = _on_dates(paths, "driver", times)
        later_z = paths.driver(expiry) - driver
        later_x = paths.integrated_variance(expiry) - _on_dates(paths, "integrated_variance", times)
        forward, rho = spot * schedule.forwards[-1] / schedule.forwards[dates], context.rho
        log_forward = np.log(forward + 1e-300) + rho * later_z - rho**2 / 2 * later_x
        law = Lognormal.of(log_forward, (1 - rho**2) * later_x.clip(0.0))

        is_heavy = context.has_heavy_tail(expiry)
        side = PUT if is_heavy else -self._side
        value = law.option(self.strikes, np.array([side]))[0]
        value += (self._side - side) / 2 * (forward - self._strike)
        increments = {"driver before": driver, "driver after": later_z}
        if not is_heavy:
            increments["forward before"] = forward - schedule.forwards[-1]
            increments["forward after"] = law.forward - forward
        key = schedule.key, self._strike, context.market.spot
        return value, [Control((name, key), values) for name, values in increments.items()]

    def _european_flows(self, paths: Paths) -> Floats:
        """Return the European option's value given X and Z, for want of an exact price."""
        law = Lognormal.of(*log_spot_law(paths, self.terms.expiry))
        return law.option(self.strikes, self.sides)[0]


def european_of(terms: Instrument) -> Instrument:
    """Return the same option with European exercise, as a key of `european_prices`."""
    return replace(terms, id="", quantity=1.0, exercise=())


def _on_dates(paths: Paths, name: str, times: Floats) -> Floats:
    """Return a quantity on each path at that path's own time."""
    return paths.values[name][paths.context.index(times), np.arange(times.size)]
