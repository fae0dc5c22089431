"""Black's implied volatility."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from lhdist.arrays import Floats

_LEAST_SPREAD, _MOST_SPREAD = 1e-9, 12.0


def implied_vol(
    value: ArrayLike,
    forward: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    side: ArrayLike,
    resolution: ArrayLike = 0.0,
) -> Floats:
    """The vol at which an option has the undiscounted `value`. The side is 1 for a call, or -1.

    It is NaN where none exists, or where the time value is within `resolution`, or rounding, of 0.
    """
    value, forward, strike = np.broadcast_arrays(value, forward, strike)
    intrinsic = np.maximum(np.multiply(side, forward - strike), 0.0)
    time_value = value - intrinsic
    low, high = np.minimum(forward, strike), np.maximum(forward, strike)

    with np.errstate(divide="ignore", invalid="ignore"):
        moneyness = np.log(low / high)

        def black(spread: Floats | float) -> Floats:
            d1 = moneyness / spread + spread / 2
            return low * ndtr(d1) - high * ndtr(d1 - spread)

        floor = np.maximum(np.maximum(resolution, 1e-11 * intrinsic), black(_LEAST_SPREAD))
        exists = (time_value > floor) & (time_value < black(_MOST_SPREAD))
        below, above = np.full(value.shape, _LEAST_SPREAD), np.full(value.shape, _MOST_SPREAD)
        for _ in range(56):
            middle = np.sqrt(below * above)
            short = black(middle) < time_value
            below, above = np.where(short, middle, below), np.where(short, above, middle)
    return np.where(exists, above / np.sqrt(expiry), np.nan)


def black_delta(forward: Floats, strike: Floats, expiry: Floats, vol: Floats) -> Floats:
    """The slope of a call's undiscounted value in the forward."""
    return ndtr(_d1(forward, strike, vol * np.sqrt(expiry)))


def black_vega(forward: Floats, strike: Floats, expiry: Floats, vol: Floats) -> Floats:
    """The slope of the undiscounted value in the vol."""
    d1 = _d1(forward, strike, vol * np.sqrt(expiry))
    return forward * np.exp(-(d1**2) / 2) * np.sqrt(expiry / (2 * np.pi))


@np.errstate(divide="ignore", invalid="ignore")
def _d1(forward: Floats, strike: Floats, spread: Floats) -> Floats:
    return np.log(forward / strike) / spread + spread / 2
