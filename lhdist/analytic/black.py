"""Black's formula and its implied volatility.

In these units a call and a put have one formula, in the log-moneyness log(strike / forward) and
the total vol σ√T. Its logarithm doesn't underflow, however far the wing.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfcx, ndtr

from lhdist.arrays import Floats

_MIN_STD, _MAX_STD = 1e-9, 12.0  # The search's bounds on vol · √expiry.


def implied_vol(
    value: ArrayLike,
    forward: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    side: ArrayLike,
    resolution: ArrayLike = 0.0,
) -> Floats:
    """Return the vol at which Black's formula gives the undiscounted `value`, by bisection.

    The side is 1 for a call and -1 for a put. The result is NaN where no such vol exists, and
    where the time value is too small to tell from zero, given rounding and the `resolution`.
    """
    value, forward, strike = np.broadcast_arrays(value, forward, strike)
    intrinsic = np.maximum(np.multiply(side, forward - strike), 0.0)
    time_value = value - intrinsic
    low, high = np.minimum(forward, strike), np.maximum(forward, strike)

    with np.errstate(divide="ignore", invalid="ignore"):
        moneyness = np.log(low / high)

        def black(std: Floats | float) -> Floats:
            d1 = moneyness / std + std / 2
            return low * ndtr(d1) - high * ndtr(d1 - std)

        floor = np.maximum(np.maximum(resolution, 1e-11 * intrinsic), black(_MIN_STD))
        exists = (time_value > floor) & (time_value < black(_MAX_STD))
        below, above = np.full(value.shape, _MIN_STD), np.full(value.shape, _MAX_STD)
        for _ in range(56):
            middle = np.sqrt(below * above)
            too_low = black(middle) < time_value
            below, above = np.where(too_low, middle, below), np.where(too_low, above, middle)
    return np.where(exists, above / np.sqrt(expiry), np.nan)


def black_delta(forward: Floats, strike: Floats, expiry: Floats, vol: Floats) -> Floats:
    """Return the derivative of a call's undiscounted value in the forward."""
    return ndtr(_d1(forward, strike, vol * np.sqrt(expiry)))


def black_vega(forward: Floats, strike: Floats, expiry: Floats, vol: Floats) -> Floats:
    """Return the derivative of an option's undiscounted value in the vol."""
    d1 = _d1(forward, strike, vol * np.sqrt(expiry))
    return forward * np.exp(-(d1**2) / 2) * np.sqrt(expiry / (2 * np.pi))


@np.errstate(divide="ignore", invalid="ignore")
def _d1(forward: Floats, strike: Floats, std: Floats) -> Floats:
    return np.log(forward / strike) / std + std / 2


_MAX_NEWTON_STEPS = 100


def normalised_price(moneyness: Floats, total_vol: Floats) -> Floats:
    return normalised_vega(moneyness, total_vol) * _price_over_vega(moneyness, total_vol)


def normalised_vega(moneyness: Floats, total_vol: Floats) -> Floats:
    """The slope of the price in the total vol."""
    return np.exp(_log_vega(moneyness, total_vol))


def implied_total_vol(moneyness: Floats, price: Floats, guess: Floats) -> Floats:
    """The total vol that gives a positive price, or NaN if there is none.

    The log of the price is concave in the total vol, so Newton's method converges on it from any
    guess, provided that a step down is limited.
    """
    total_vol = np.where(price < np.exp(-abs(moneyness) / 2), guess, np.nan)
    rows = np.flatnonzero(np.isfinite(total_vol))
    for _ in range(_MAX_NEWTON_STEPS):
        k, vol = moneyness[rows], total_vol[rows]
        ratio = _price_over_vega(k, vol)
        step = ratio * (np.log(price[rows] / ratio) - _log_vega(k, vol))
        total_vol[rows] = np.clip(vol + step, vol / 2, vol * 4)
        rows = rows[abs(step) > 1e-7 * vol]
        if rows.size == 0:
            break
    total_vol[rows] = np.nan
    return total_vol


def _log_vega(moneyness: Floats, total_vol: Floats) -> Floats:
    return -((moneyness / total_vol) ** 2 + total_vol**2 / 4 + np.log(2 * np.pi)) / 2


def _price_over_vega(moneyness: Floats, total_vol: Floats) -> Floats:
    centre, half = abs(moneyness) / total_vol / np.sqrt(2), total_vol / np.sqrt(8)
    return np.sqrt(np.pi / 2) * (erfcx(centre - half) - erfcx(centre + half))
