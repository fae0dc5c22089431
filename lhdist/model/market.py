"""The spot, the curves of interest rates and dividend yields, and cash dividends."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lhdist.arrays import Floats
from lhdist.model.grid import SAME_TIME

_JUST_BEFORE = 1e-4  # in years, which is under an hour
_SUDDEN_LENGTH, _SUDDEN_RATE = 5 / 365, 0.3


@dataclass(frozen=True, eq=False)
class ZeroCurve:
    """Continuously compounded zero rates at rising, positive times.

    The forward rate is constant between two quotes, and the zero rate is flat outside them.
    """

    times: Floats
    rates: Floats

    @classmethod
    def flat(cls, rate: float) -> "ZeroCurve":
        return cls(np.ones(1), np.full(1, float(rate)))

    def discount(self, time: ArrayLike) -> Floats:
        time = np.asarray(time)
        inside = np.clip(time, self.times[0], self.times[-1])
        return np.exp(-time * np.interp(inside, self.times, self.rates * self.times) / inside)

    def sudden_pieces(self) -> Floats:
        """Return, for the piece up to each quote, what it pays if it is sudden, and otherwise 0.

        A sudden piece is short and has a very large rate. It stands for a discrete dividend, or
        else for the noise between two forwards that are hours apart.
        """
        lengths, paid = (np.diff(each, prepend=0) for each in (self.times, self.times * self.rates))
        return paid * ((lengths < _SUDDEN_LENGTH) & (abs(paid) > _SUDDEN_RATE * lengths))


@dataclass(frozen=True, eq=False)
class Market:
    """Today's spot and its carry. `cash_dividends` are rising, positive ex-dates with amounts.

    A cash dividend lowers the forward by its amount on its ex-date. Every path is the forward times
    a martingale, so each one drops by the same proportion. Under another spot the amounts stay the
    same, and the proportions change.

    Whatever fixes, strikes or knocks today does so at today's `close`. That is the spot, unless a
    Greek or a ladder has moved the spot just after the close.
    """

    spot: float
    rate: ZeroCurve
    dividend: ZeroCurve
    cash_dividends: tuple[tuple[float, float], ...] = ()
    close: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "close", self.close or self.spot)

    def discount(self, time: ArrayLike) -> Floats:
        return self.rate.discount(time)

    def forward(self, time: ArrayLike) -> Floats:
        spot = self.spot - self.dividends_value(time) if self.cash_dividends else self.spot
        return spot * self.dividend.discount(time) / self.rate.discount(time)

    def dividends_value(self, time: ArrayLike) -> Floats:
        """Return today's value of the cash dividends up to and including `time`."""
        times, amounts = np.reshape(self.cash_dividends, (-1, 2)).T
        values = amounts * self.rate.discount(times) / self.dividend.discount(times)
        return np.append(0.0, values.cumsum())[times.searchsorted(np.add(time, SAME_TIME))]

    def jump_times(self, start: float, end: float) -> list[float]:
        """Return each ex-date and a time just before it, as far as they lie inside (start, end)."""
        ex_dates = [time for time, amount in self.cash_dividends if amount]
        times = sorted([*ex_dates, *(time - _JUST_BEFORE for time in ex_dates)])
        return [time for time in times if start + SAME_TIME < time < end - SAME_TIME]
