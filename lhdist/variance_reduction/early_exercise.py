"""American and Bermudan calls and puts, priced as the European option plus a premium."""

from dataclasses import replace

import numpy as np

from lhdist.arrays import Floats, Ints
from lhdist.instruments.early_exercise import (
    EarlyExercise,
    dividend_times,
    european_of,
    exercise_times,
)
from lhdist.instruments.paths import QUANTITIES, Paths, PricingContext, on_dates
from lhdist.instruments.terms import AMERICAN, is_future
from lhdist.model.market import Market
from lhdist.variance_reduction.base import SPOT_BUMP, PathPricer
from lhdist.variance_reduction.conditional import forward_slope
from lhdist.variance_reduction.exercise_premium import premium_sample
from lhdist.variance_reduction.exercise_rule import (
    ExerciseRule,
    ExerciseSchedule,
    variance_predictors,
)
from lhdist.variance_reduction.exercise_today import BETWEEN_DATES, ExerciseToday, HeldSample
from lhdist.variance_reduction.sample import Sample, Sampler

_CLEARLY_PAST = 1.5
"""The rule exercises today only this far past its boundary, in standard deviations of a period."""

_RATE_BUMP, _LEAST_RATE_BUMP = 0.1, 1e-3  # The first is a share of the rate and the yield.
_INSTANT = 1.01e-4  # A cash dividend is paid over a period that is shorter than this.


class EarlyExercisePricer(PathPricer[EarlyExercise]):
    """Exercises an option when a trained rule says so.

    No rule beats the best one, so the price is a lower bound. With variance reduction only the
    premium over the European option is simulated, and it is added to that option's exact price.
    The rule and the exact price come with the `PricingContext` of the paths. All flows are
    compounded to the expiry.

    The rule exercises today only in a clear case. Any other is left to `ExerciseToday`.
    """

    priced_alone = True  # Its controls depend on when it is exercised.

    def __init__(self, payoff: EarlyExercise, context: PricingContext) -> None:
        super().__init__(payoff, context)
        self._side, self._strike = int(self.sides[0]), float(self.strikes[0])
        self._times = exercise_times(self.terms, context.times, context.market)
        self._is_american = self.terms.exercise == AMERICAN
        self._unbumped, self._levels = self.schedule(context), self._levels_of(context)
        self._first_deviation = context.spot_deviation(self._times[:2][-1])

    def needs(self) -> set[str]:
        return set(QUANTITIES)

    def schedule(self, context: PricingContext) -> ExerciseSchedule:
        """Return the schedule for which the context must hold a rule."""
        return ExerciseSchedule(self._side, self._times, context.market)

    def rule_name(self, context: PricingContext) -> str:
        """Return the name of the rule for a context, whose rates or variance may be bumped.

        A trained boundary is a little off the best one. That costs the price almost nothing, but
        it biases a Greek whose bump moves the best boundary, unless the bump has a rule of its own.
        """
        shifts = self._levels_of(context) - self._levels
        bump = "".join(f" {shift:+.4g}" for shift in shifts) if shifts.any() else ""
        return self._unbumped.key + bump

    def rate_bump(self, context: PricingContext) -> float:
        """Return a bump of a rate or a yield over which the premium is nearly linear too."""
        linear = max(_RATE_BUMP * self._unbumped.total_carry / self.terms.expiry, _LEAST_RATE_BUMP)
        return min(linear, super().rate_bump(context))

    def today(self, market: Market) -> ExerciseToday | None:
        """Return the choice that the holder has today, if exercising could be the better one."""
        unbumped = self._unbumped
        moneyness = np.array(unbumped.market.spot / self._strike)
        if is_future(self._times[0]) or not unbumped.may_exercise(0, moneyness):
            return None
        carry = 0.0
        if self._is_american and self._times.size > 2:
            schedule = replace(unbumped, market=market)
            carry = self._steady_carry(schedule, 1, np.array(market.spot / self._strike)).item()
        return ExerciseToday(self._side * (market.spot - self._strike), carry)

    def carry_between_dates(self) -> float:
        """Return a bound on what an American option loses by waiting for its next date."""
        schedule = self._unbumped
        dividends, interest = schedule.yields[np.diff(schedule.times) > _INSTANT].T
        on_spot = self.largest_delta() * schedule.market.spot if self._side > 0 else self._strike
        gains = np.maximum(
            self._side * np.array([on_spot * dividends, -self._strike * interest]), 0
        )
        largest = gains.sum(axis=0).max(initial=0.0) * schedule.discounts.max()
        return float(self._is_american * largest)

    def largest_delta(self) -> float:
        """Return the bound on the size of the delta, which is 1 unless a yield is negative."""
        market, times = self._unbumped.market, self._times.tolist()
        return max(forward_slope(market, time) * float(market.discount(time)) for time in times)

    def evaluate(self, paths: Paths, sampler: Sampler | None = None) -> Sample:
        """Nothing fixes at today's close, so the holder sees the spot after any bump."""
        return (sampler or self.sample)(paths)

    def plain(self, paths: Paths) -> Sample:
        cash = self._payments(paths, self.schedule(paths.context), self._exercise_dates(paths))
        return self._held(Sample(lambda _: cash[None], self.discount(paths)), paths)

    def reduced(self, paths: Paths) -> Sample:
        schedule, dates = self.schedule(paths.context), self._exercise_dates(paths)
        cash = self._payments(paths, schedule, dates)
        exact = paths.context.european_prices.get(european_of(self.terms), np.nan)
        return self._held(premium_sample(paths, schedule, self._strike, dates, cash, exact), paths)

    def smoothed(self, paths: Paths) -> Sample:
        """Simulate the European option too, so that no bump needs an exact price."""
        return self.sample(replace(paths, context=replace(paths.context, european_prices={})))

    def spot_bump(self, context: PricingContext) -> float:
        by_expiry = SPOT_BUMP * context.spot_deviation(self.terms.expiry)
        return min(by_expiry, 5 * super().spot_bump(context))

    def future_dates(self, context: PricingContext) -> list[float]:
        dividends = filter(is_future, dividend_times([self.terms], context.market))
        return sorted([*dividends, *super().future_dates(context)])

    def _held(self, sample: Sample, paths: Paths) -> Sample:
        today = self.today(paths.context.market)
        return HeldSample(**vars(sample), today=today) if today else sample

    def _levels_of(self, context: PricingContext) -> Floats:
        """Return a rate, a yield and a variance, by which to tell the bumps of a context apart."""
        market, variance = context.market, context.model.forward_variance
        return np.append(
            [market.rate.rates[0], market.dividend.rates[0]], variance.integral(self.terms.expiry)
        )

    def _exercise_dates(self, paths: Paths) -> Ints:
        """Return, for each path, the index of the date on which it is exercised or expires."""
        context, last = paths.context, self._times.size - 1
        dates = np.full(len(paths), last)
        if not len(paths):
            return dates  # Laying out the sums needs no rule.
        rules, name = context.exercise_rules, self.rule_name(context)
        rule = unbumped = ExerciseRule(self._unbumped, rules[self._unbumped.key])
        if name != self._unbumped.key and name in rules:
            rule = ExerciseRule(self.schedule(context), rules[name])
        positions = context.index(self._times)
        for date in np.flatnonzero(rule.schedule.can_pay | self._unbumped.can_pay).tolist():
            used, moneyness = rule, paths.values["spot"][positions[date]] / self._strike
            if not is_future(self._times[date]):  # No bump may change this choice of every path.
                if not self.today(context.market):
                    continue
                nearer = np.exp(-self._side * _CLEARLY_PAST * self._first_deviation)
                used, moneyness[:] = unbumped, nearer * self._unbumped.market.spot / self._strike
            (rows,) = np.nonzero(used.schedule.may_exercise(date, moneyness) & (dates == last))
            predictors = variance_predictors(paths, positions[date], rows)
            dates[rows[used.exercises(date, moneyness[rows], predictors)]] = date
        return dates

    def _payments(self, paths: Paths, schedule: ExerciseSchedule, dates: Ints) -> Floats:
        """Return what each path is paid on its date, compounded to the expiry.

        An American option also gains from being exercisable between its dates.
        """
        (spot,) = on_dates(paths, schedule.times[dates], "spot")
        (cash,) = self.payoff.on_exercise(paths, schedule.times[dates])
        if self._is_american:
            (inner,) = np.nonzero((dates > 0) & (dates < self._times.size - 1))
            carry = self._steady_carry(schedule, dates[inner], spot[inner] / self._strike)
            cash[inner] += BETWEEN_DATES * carry
        return cash * (schedule.discounts[dates] / schedule.discounts[-1])

    def _steady_carry(
        self, schedule: ExerciseSchedule, date: int | Ints, moneyness: Floats
    ) -> Floats:
        """Return the smaller of the carries before and after a date, which omits a dividend."""
        before, after = (schedule.carry(date - lag, moneyness) for lag in (1, 0))
        return self._strike * np.minimum(before, after).clip(0.0)
