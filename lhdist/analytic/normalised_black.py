"""Black's formula for an option out of the money, in units of √(forward × strike).

In these units a call and a put have one formula, in the log-moneyness log(strike / forward) and
the total vol σ√T. Its logarithm doesn't underflow, however far the wing.
"""

import numpy as np
from scipy.special import erfcx

from lhdist.arrays import Floats

_MAX_NEWTON_STEPS = 100


def black_price(moneyness: Floats, total_vol: Floats) -> Floats:
    return black_vega(moneyness, total_vol) * _price_over_vega(moneyness, total_vol)


def black_vega(moneyness: Floats, total_vol: Floats) -> Floats:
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
