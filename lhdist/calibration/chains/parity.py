"""Put-call parity: call - put = discount factor × (forward - strike)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from lhdist.arrays import Bools, Floats
from lhdist.calibration.chains.chain import Chain

ENOUGH_PAIRS = 3
"""The number of pairs whose median is a forward that one bad quote can't spoil."""

_STALE_AGE = 7  # the days without a trade after which a quote may be out of date
_NEAREST_STRIKES = 10
_AGREEMENT = 0.002  # the share by which the forwards of sound pairs may differ, beyond the spread
_BIWEIGHT_LIMIT = 4.685  # Tukey's: a residual of so many standard deviations has no weight
_MAD_TO_DEVIATION = 1.4826
_LEAST_NOISE = 0.05  # in spreads, since quotes that are rounded to a tick can line up by chance


@dataclass(frozen=True, eq=False)
class Pairs:
    """The strikes of one expiry that have both a call and a put, in rising order.

    `gap` is the call's mid price less the put's, and `spread` is the sum of their spreads.
    `is_stale` marks the pairs of which either option has not traded lately, if that is known.
    """

    strike: Floats
    gap: Floats
    spread: Floats
    is_stale: Bools | bool = False

    @classmethod
    def of(cls, chain: Chain, rows: Bools) -> Self:
        """Return the pairs among these rows that have a bid and are not crossed. Vols give none."""
        rows = rows & (chain.bid > 0) & (chain.ask >= chain.bid) & (not chain.in_vols)
        calls, puts = (np.flatnonzero(rows & (chain.side == side)) for side in (1, -1))
        strike, i, j = np.intersect1d(chain.strike[calls], chain.strike[puts], return_indices=True)
        bid, ask = chain.bid[[calls[i], puts[j]]], chain.ask[[calls[i], puts[j]]]
        call, put = (bid + ask) / 2
        is_stale = np.fmax(chain.age[calls[i]], chain.age[puts[j]]) > _STALE_AGE
        return cls(strike, call - put, (ask - bid).sum(axis=0), is_stale)

    def forward(self, discount: float) -> float:
        """Return the median forward over the strikes nearest to the money, or else NaN.

        Stale pairs are left out, if there are enough others.
        """
        if not self.strike.size:
            return np.nan
        is_fresh = ~np.broadcast_to(self.is_stale, self.strike.shape)
        used = is_fresh | (is_fresh.sum() < ENOUGH_PAIRS)
        strike, gap = self.strike[used], self.gap[used]
        forwards = strike + gap / discount
        centre = np.median(forwards[np.argsort(abs(gap))[:_NEAREST_STRIKES]])
        return float(np.median(forwards[np.argsort(abs(strike - centre))[:_NEAREST_STRIKES]]))

    def agreeing(self, forward: float, discount: float) -> Bools:
        """Return which pairs bear out a forward, within their spreads."""
        error = abs(self.strike + self.gap / discount - forward)
        return error <= _AGREEMENT * forward + self.spread / discount / 2

    def discount(self) -> tuple[float, float]:
        """Return the discount factor and its standard error, which takes three pairs or more.

        The regression weights each pair by its spread. It starts from a median of slopes and uses
        Tukey's biweight, so that stale quotes don't move it.
        """
        if (count := self.strike.size) < 3:
            return np.nan, np.inf
        typical = np.median(self.spread)
        unit = np.maximum(self.spread, typical / 2) if typical else np.ones(count)
        least = _LEAST_NOISE if typical else 1e-12 * self.strike.max()
        x, y, half = self.strike, self.gap, count // 2
        slope = float(np.median((y[half:] - y[:-half]) / (x[half:] - x[:-half])))
        residuals = y - slope * x - np.median(y - slope * x)
        for _ in range(8):
            noise = max(_MAD_TO_DEVIATION * np.median(abs(residuals / unit)), least)
            trust = np.clip(1 - (residuals / (_BIWEIGHT_LIMIT * noise * unit)) ** 2, 0, 1) ** 2
            if np.count_nonzero(trust) < 3:
                return np.nan, np.inf
            weights = trust / unit**2
            dx, dy = x - np.average(x, weights=weights), y - np.average(y, weights=weights)
            slope = float((weights * dx) @ dy / (weights @ dx**2))
            residuals = dy - slope * dx
        error = noise / np.sqrt(weights @ dx**2)
        return (-slope, float(error)) if slope < 0 else (np.nan, np.inf)
