"""The choice between exercising an option today and holding it to its next exercise date.

The simulation prices the held option, and the choice is made on that estimate. A Bermudan option
is worth the more of the two. An American one may also be exercised between today and the next date,
which matters when the spot is about to reach the exercise boundary.

Let y be the distance of the spot from that boundary, in standard deviations of one period, and let
amounts be in units of one period's carry. Near the boundary, an American option is worth y² more
than its intrinsic value, and one that keeps to dates is worth `BETWEEN_DATES` less than that. To be
held for one period costs 1, and gains the mean of the latter where it is positive. That ties the
value of the held option to y, whatever the volatility.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from lhdist.arrays import Floats
from lhdist.variance_reduction.sample import Sample

BETWEEN_DATES = 0.25
"""The share of one period's carry that is lost, to first order, by exercising only on dates.

It doesn't depend on the volatility. An American option gets it back on each exercised path.
"""

_DISTANCES = np.linspace(-2.0, 6.0, 801)


@dataclass(frozen=True)
class ExerciseToday:
    """What exercising today pays, and the carry of a period, which is 0 for a Bermudan option."""

    intrinsic: float
    carry: float

    def distance(self, held: float) -> float:
        """Return y, given the value of the held option. It is negative where exercise is better."""
        if not self.carry:
            return math.copysign(math.inf, held - self.intrinsic)
        excess = (held - self.intrinsic) / self.carry
        return float(np.interp(excess, _EXCESS[0], _DISTANCES, -math.inf, math.inf))

    def value(self, held: float) -> float:
        """Return the option's value, given that of the held option."""
        distance = self.distance(held)
        return held if distance == math.inf else self.intrinsic + self.carry * max(distance, 0) ** 2

    def pass_through(self, held: float, order: int = 1) -> float:
        """Return the multiple of the held option's first or second derivatives that the option has.

        They are derivatives of the excess over the intrinsic value, at a constant carry.
        """
        distance = self.distance(held)
        if not 0 < distance < math.inf:
            return float(distance > 0)
        of_square = 2 * distance if order == 1 else 2.0
        return of_square / float(np.interp(distance, _DISTANCES, _EXCESS[order]))

    def change(self, held: float, of_held: float, of_own: "ExerciseToday") -> float:
        """Return a first derivative of the `value`, from those of `held` and of this choice."""
        share, excess = self.pass_through(held), self.value(held) - self.intrinsic
        change = of_own.intrinsic + share * (of_held - of_own.intrinsic)
        if self.carry:
            change += (excess - share * (held - self.intrinsic)) * of_own.carry / self.carry
        return change


@dataclass(frozen=True, eq=False)
class HeldSample(Sample):
    """The sample of one option that is held beyond today, with the choice that it has `today`."""

    today: ExerciseToday = field(kw_only=True)


def _held_excess(y: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the held option's simulated value over the intrinsic one, and two derivatives in y."""
    edge = math.sqrt(BETWEEN_DATES)
    chance = np.array([math.erfc((edge - each) / math.sqrt(2)) / 2 for each in y])
    density = np.exp(-((y - edge) ** 2) / 2) / math.sqrt(2 * math.pi)
    on_dates = (y**2 + 1 - BETWEEN_DATES) * chance + (y + edge) * density - 1
    return on_dates + BETWEEN_DATES, 2 * (y * chance + density), 2 * (chance + edge * density)


_EXCESS = _held_excess(_DISTANCES)
