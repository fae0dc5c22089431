"""When to exercise a call or a put early: the dates, the regressors and the decision.

Everything here is for a strike of 1, and m is the moneyness S / K. The model's returns don't
depend on the level of the spot, so one rule serves every strike.

Exercising now is compared with exercising on the next date whatever happens. That gains the
*carry* of one period, which for a put is the interest on the strike less the dividends. It gives
up the *time value*, which is what the freedom to decide later is worth. The carry is known exactly,
and the time value is estimated by regression.
"""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lhdist.arrays import Bools, Floats, Ints
from lhdist.instruments.paths import Paths
from lhdist.model.market import Market

PREDICTORS = 5
"""The number of rows in `variance_predictors`."""

REGRESSORS = 18
"""The number of rows in `Regressors.basis`."""

_FADE_RATES = np.array([1, 2, 3, 4, 10, 30])
_ROUNDING = 1e-13
_FARTHEST_THRESHOLD = 100.0


@dataclass(frozen=True, eq=False)
class ExerciseSchedule:
    """The exercise dates of a call (side 1) or a put (side -1), and the carry between them.

    Each method takes the index of a date before the last, and gives amounts in that date's money.
    """

    side: int
    times: Floats
    market: Market

    @cached_property
    def key(self) -> str:
        """The name under which this schedule's rule is stored."""
        digest = hashlib.sha256(self.times.round(8).tobytes()).hexdigest()[:16]
        return f"{'call' if self.side > 0 else 'put'} {digest}"

    @cached_property
    def discounts(self) -> Floats:
        return self.market.discount(self.times)

    @cached_property
    def forwards(self) -> Floats:
        return self.market.forward(self.times)

    @cached_property
    def yields(self) -> Floats:
        """Each period's dividends on 1 of spot, and its interest on 1 of strike, as [period, 2]."""
        values = np.column_stack([self.discounts * self.forwards, self.discounts])
        yields = 1 - values[1:] / values[:-1]
        return np.where(abs(yields) < _ROUNDING, 0.0, yields)

    def carry(self, date: int | Ints, moneyness: Floats) -> Floats:
        """Return what exercising on this date gains over exercising on the next."""
        dividends, interest = self.yields[date].T
        return self.side * (dividends * moneyness - interest)

    def may_exercise(self, date: int, moneyness: Floats) -> Bools:
        """Return where the option is in the money and its carry is positive.

        Anywhere else it is better to wait, whatever the model.
        """
        return (self.side * (moneyness - 1) > 0) & (self.carry(date, moneyness) > 0)

    @cached_property
    def can_pay(self) -> Bools:
        """For each date before the last, whether `may_exercise` holds at any level of the spot."""
        dividends, interest = self.yields.T
        far_in_the_money = dividends if self.side > 0 else interest
        return (far_in_the_money > 0) | (self.side * (dividends - interest) > 0)

    @property
    def total_carry(self) -> float:
        """About the most that early exercise could gain on one path."""
        return float(np.abs(self.yields[self.can_pay]).sum())

    @cached_property
    def thresholds(self) -> Floats:
        """For each date before the last, the moneyness at which `may_exercise` begins to hold."""
        dividends, interest = self.yields.T
        both = (dividends > 0) & (interest > 0)
        break_even = np.divide(interest, dividends, out=np.ones_like(interest), where=both)
        low, high = sorted([1.0, _FARTHEST_THRESHOLD**self.side])
        return np.clip(break_even, low, high)


def variance_predictors(paths: Paths, position: int, rows: Ints | slice = slice(None)) -> Floats:
    """Return 1, V, VIX², X and Z as [predictor, path], at one of the observed times.

    A linear combination of them estimates the variance that is still to come. At time 0 all paths
    are alike, so only the 1 is kept, and a bump of the model can't change today's decision.
    """
    names = "variance", "vix", "integrated_variance", "driver"
    variance, vix, *history = (paths.values[name][position][rows] for name in names)
    predictors = np.array([np.ones_like(variance), variance, (vix / 100) ** 2, *history], float)
    if paths.context.times[position] == 0:
        predictors[1:] = 0.0
    return predictors


@dataclass(frozen=True, eq=False)
class Regressors:
    """The spot and three points of the forward variance curve, on one date.

    Attributes
    ----------
    moneyness
        The spot over the strike.
    deviation
        The square root of the variance that is expected from this date to the expiry.
    distance
        How many deviations the spot lies from the threshold of exercise.
    curve
        The `deviation`, and the ratios to it of the deviations at the variances V and VIX².
    carry
        The carry of the next period.
    """

    moneyness: Floats
    deviation: Floats
    distance: Floats
    curve: Floats
    carry: Floats

    @classmethod
    def of(
        cls,
        schedule: ExerciseSchedule,
        date: int,
        moneyness: Floats,
        predictors: Floats,
        slopes: Floats,
    ) -> "Regressors":
        """Build the regressors. `slopes @ predictors` is the variance expected up to the expiry."""
        remaining = schedule.times[-1] - schedule.times[date]
        floor = 1e-12 + remaining * predictors[2] / 20
        deviation = np.sqrt(np.maximum(slopes @ predictors, floor) + 1e-4 * remaining)
        distance = np.abs(np.log(moneyness / schedule.thresholds[date])) / deviation
        curve = np.vstack([deviation, np.sqrt(remaining * predictors[1:3]) / deviation])
        return cls(moneyness, deviation, distance, curve, schedule.carry(date, moneyness))

    def basis(self) -> Floats:
        """Return the functions on which the time value is regressed, as [function, path].

        Like a time value, all but the first two grow with the deviation and fade with distance.
        Some fade fast, since at a low variance the boundary lies close to the threshold.
        """
        fading = self.deviation * np.exp(-_FADE_RATES[:, None] * self.distance.clip(max=10))
        with_curve = (self.curve[:, None] * fading[:3]).reshape(9, -1)
        ones = np.ones_like(self.carry)
        return np.vstack([ones, self.carry, fading, with_curve, self.curve[1] * fading[4]])


@dataclass(frozen=True, eq=False)
class ExerciseRule:
    """A trained rule. Stores hold its `coefficients`, so their meaning can't change.

    Each date before the last has a row of them: the `PREDICTORS` slopes of the variance still to
    come, and then the `REGRESSORS` slopes of the time value.
    """

    schedule: ExerciseSchedule
    coefficients: Floats

    def exercises(self, date: int, moneyness: Floats, predictors: Floats) -> Bools:
        """Return where the carry exceeds the time value, on paths where `may_exercise` holds."""
        on_variance, on_value = np.split(self.coefficients[date], [PREDICTORS])
        regressors = Regressors.of(self.schedule, date, moneyness, predictors, on_variance)
        return regressors.carry > on_value @ regressors.basis()
