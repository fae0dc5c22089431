"""Black's formula at many strikes on the same paths, in half the time of `Lognormal.option`.

With s for the standard deviation of the log, a call is worth F Φ(d + s) - K Φ(d) at d = d₂. That
is the maximum of this expression over d, so an error in d changes the price only to second order.
A strip therefore rounds d₂ to a point of a fine table of Φ, and reads the second term off the
table. The first term lies s further on, so the weights that interpolate it are the same for every
strike.
"""

import math
from functools import cache

import numpy as np

from lhdist.arrays import Floats, Ints
from lhdist.variance_reduction.conditional import Lognormal

MANY_STRIKES = 16
"""With fewer strikes than this, a strip saves too little to be worth setting up."""

TABLE_LIMIT = 9  # The table of Φ runs from -9 to 9.
_CELLS_PER_UNIT = 8192
_LEAST_STD, LEAST_STRIKE = 1e-10, 1e-300  # These keep a position in the table within an integer.


class Strip:
    """Calls and puts on one lognormal law.

    On one path, the error is under 2e-9 of the larger of the forward and the strike. Over the
    paths it averages out.
    """

    def __init__(self, law: Lognormal) -> None:
        self._slope = _CELLS_PER_UNIT / np.maximum(law.log_std, _LEAST_STD)
        self._intercept = law.log_mean * self._slope + (TABLE_LIMIT * _CELLS_PER_UNIT + 0.5)
        # Rounding d₂ loses as much, on average, as lowering s by this share of itself.
        shift = law.log_std * (_CELLS_PER_UNIT * (1 + 1 / (24 * _CELLS_PER_UNIT**2)))
        self._shift = shift.astype(np.intp)
        self._upper_weight = law.forward * (shift - self._shift)
        self._lower_weight = law.forward - self._upper_weight

    def option(self, strikes: Floats, sides: Ints) -> Floats:
        """Return Black's undiscounted price, as [strike, path]."""
        prices, term = np.empty((strikes.size, self._slope.size)), np.empty_like(self._slope)
        for price, strike, side in zip(prices, strikes.tolist(), sides.tolist(), strict=True):
            at_points, to_interpolate = _tables(side)
            np.multiply(self._slope, -math.log(max(strike, LEAST_STRIKE)), out=term)
            term += self._intercept
            point = term.astype(np.intp)
            at_points.take(point, mode="clip", out=price)
            price *= -strike
            point += self._shift
            for start, weight in enumerate((self._lower_weight, self._upper_weight)):
                to_interpolate[start:].take(point, mode="clip", out=term)
                term *= weight
                price += term
        return prices


@cache
def _tables(side: int) -> tuple[Floats, Floats]:
    """Return Φ for calls or Φ - 1 for puts, and a copy whose linear interpolation has no bias."""
    points = np.arange(-TABLE_LIMIT * _CELLS_PER_UNIT, TABLE_LIMIT * _CELLS_PER_UNIT + 1)
    x = points / _CELLS_PER_UNIT
    values = side * np.vectorize(math.erfc)(-side * x / math.sqrt(2)) / 2
    second_derivative = -x * np.exp(-(x**2) / 2) / math.sqrt(2 * math.pi)
    tables = np.array([values, values - second_derivative / (12 * _CELLS_PER_UNIT**2)])
    tables[:, :2], tables[:, -1] = min(side, 0), max(side, 0)  # These stand for all beyond them.
    return tables[0], tables[1]
