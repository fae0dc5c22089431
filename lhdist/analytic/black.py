"""Black's formula and its implied volatility.

The first functions work in a contract's own units. The normalised ones price the option out of the
money in units of √(forward · strike). A call and a put then have one formula, in the moneyness
log(strike / forward) and the total vol σ√T, and its logarithm doesn't underflow however far out the
strike is.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfcx, ndtr

from lhdist.arrays import Floats

_TOTAL_VOL_RANGE = np.array([1e-9, 12.0])  # beyond it, rounding hides the vol
_MAX_NEWTON_STEPS = 100


def implied_vol(
    value: ArrayLike,
    forward: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    side: ArrayLike,
    resolution: ArrayLike = 0.0,
) -> Floats:
    """Return the vol at which Black's formula gives the undiscounted `value`.

    The side is 1 for a call and -1 for a put. The result is NaN where no such vol exists, and
    where the time value is too small to tell from zero, given rounding and the `resolution`.
    """
    value, forward, strike, side = np.broadcast_arrays(value, forward, strike, side)
    intrinsic = np.maximum(side * (forward - strike), 0.0)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        moneyness, unit = np.log(strike / forward), np.sqrt(forward * strike)
        price = (value - intrinsic) / unit
        least, most = (normalised_price(moneyness, vol) for vol in _TOTAL_VOL_RANGE)
        floor = np.maximum(np.maximum(resolution, 1e-11 * intrinsic) / unit, least)
        # The first guess is close at the money, and the second in the wings.
        guess = np.maximum(np.sqrt(2 * np.pi) * price, abs(moneyness) / np.sqrt(-2 * np.log(price)))
        guess = np.where((price > floor) & (price < most), guess, np.nan)
    total_vol = implied_total_vol(moneyness.ravel(), price.ravel(), guess.ravel())
    return total_vol.reshape(guess.shape) / np.sqrt(expiry)


def black_delta(forward: Floats, strike: Floats, expiry: Floats, vol: Floats) -> Floats:
    """Return the derivative of a call's undiscounted value in the forward."""
    return ndtr(_d1(forward, strike, vol * np.sqrt(expiry)))


def black_vega(forward: Floats, strike: Floats, expiry: Floats, vol: Floats) -> Floats:
    """Return the derivative of an option's undiscounted value in the vol."""
    d1 = _d1(forward, strike, vol * np.sqrt(expiry))
    return forward * np.exp(-(d1**2) / 2) * np.sqrt(expiry / (2 * np.pi))


@np.errstate(divide="ignore", invalid="ignore")
def _d1(forward: Floats, strike: Floats, total_vol: Floats) -> Floats:
    return np.log(forward / strike) / total_vol + total_vol / 2


def normalised_price(moneyness: Floats, total_vol: Floats) -> Floats:
    """Return the normalised price of the option that is out of the money."""
    return normalised_vega(moneyness, total_vol) * _price_over_vega(moneyness, total_vol)


def normalised_vega(moneyness: Floats, total_vol: Floats) -> Floats:
    """Return the derivative of the normalised price in the total vol."""
    return np.exp(_log_vega(moneyness, total_vol))


def implied_total_vol(moneyness: Floats, price: Floats, guess: Floats) -> Floats:
    """Return the total vol that gives a positive normalised price, or NaN if there is none.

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
