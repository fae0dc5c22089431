"""A move of a job: that of a sweep's scenario, of a Greek's bump, or of a market in a stress."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from lhdist.arrays import Floats
from lhdist.model.grid import SAME_TIME
from lhdist.model.market import Market, ZeroCurve

MOMENT = 1e-6
"""The span of a clock that brings every date after today nearer by the same time."""

_CARRY_WINDOW = 27 / 365


@dataclass(frozen=True)
class Clock:
    """Brings the times from `span` on nearer by `advance`, and the earlier ones in proportion."""

    span: float = np.inf
    advance: float = 0.0

    def __call__(self, time: ArrayLike) -> Floats:
        return time - self.advance * np.clip(np.divide(time, self.span), 0.0, 1.0)


@dataclass(frozen=True)
class Shock:
    """A move of a job. `Job.moved` applies all of it, and `market` the part that needs no job.

    Attributes
    ----------
    settings
        Job keys and their new values, as a sweep or `--set` gives them. They come first. A spot
        among them is today's close itself, so it decides what fixes, strikes or knocks today.
    spot
        A move of the spot just after today's close, in the spot's units.
    rate, dividend
        Parallel shifts of the interest rates and of the dividend yields.
    vol
        A shift of the vols.
    vol_shares
        Tenors, each with its share of what `vol` does to the forward variance there. The share is
        linear between them. With none, it is 1 everywhere.
    driver
        A move of Z, which drives the variance, just after today's close. The spot stays.
    parameters
        Names of the model's parameters, each with its move.
    clock
        Brings the dates nearer. The curves stay as they are against the time to each date.
    """

    settings: tuple[tuple[str, float], ...] = ()
    spot: float = 0.0
    rate: float = 0.0
    dividend: float = 0.0
    vol: float = 0.0
    vol_shares: tuple[tuple[float, float], ...] = ()
    parameters: tuple[tuple[str, float], ...] = ()
    clock: Clock | None = None
    driver: float = 0.0

    @property
    def moves_market(self) -> bool:
        return bool(self.spot or self.rate or self.dividend or self.clock)

    def market(self, market: Market, at_new_times: bool = False) -> Market:
        """Return the moved market.

        Simulated paths keep the times that they had before a clock moved them, so by default the
        market does too. `at_new_times` is for a book whose dates were all moved by the same time.
        """
        ahead = self.clock.advance if self.clock and at_new_times else 0.0

        def moved(curve: ZeroCurve, shift: float) -> ZeroCurve:
            if self.clock is None:
                return replace(curve, rates=curve.rates + shift)
            return _NearerCurve(curve.times, curve.rates + shift, self.clock, ahead)

        return replace(
            market,
            spot=market.spot + self.spot,
            rate=moved(market.rate, self.rate),
            dividend=moved(market.dividend, self.dividend),
            cash_dividends=tuple((time - ahead, cash) for time, cash in market.cash_dividends),
        )


@dataclass(frozen=True, eq=False)
class _NearerCurve(ZeroCurve):
    """A curve on which each time is brought nearer by a clock, at the `_carry` rate of that time.

    It is asked for times that are `ahead` years earlier than those of the unmoved curve.
    """

    clock: Clock
    ahead: float

    def discount(self, time: ArrayLike) -> Floats:
        time = np.add(time, self.ahead * np.greater(time, SAME_TIME))
        return super().discount(time) * np.exp(self._carry(time) * (time - self.clock(time)))

    def _carry(self, time: Floats) -> Floats:
        """Return the forward rate just before each time.

        Between quotes that are close together, that rate is mostly their noise, so its mean over
        about four weeks is taken. Sudden pieces are left out of it: they move along with the dates.
        """
        knots = np.append(0.0, self.times)
        lengths = np.append(np.diff(knots), _CARRY_WINDOW)  # The last piece has no end.
        rates = np.append(
            np.diff(self.rates * self.times, prepend=0) / lengths[:-1], self.rates[-1]
        )
        is_sudden = np.append(self.sudden_pieces() != 0, False)
        weights, end = lengths * np.where(is_sudden, 1e-9, 1.0), np.maximum(time, _CARRY_WINDOW)

        def in_window(by_piece: Floats) -> Floats:
            totals, ends = np.append(0.0, by_piece.cumsum()), np.append(0.0, lengths.cumsum())
            return np.interp(end, ends, totals) - np.interp(end - _CARRY_WINDOW, ends, totals)

        piece = self.times.searchsorted(time - SAME_TIME)
        mean = in_window(weights * rates) / np.maximum(in_window(weights), 1e-300)
        return np.where(lengths[piece] < _CARRY_WINDOW, mean, rates[piece])
