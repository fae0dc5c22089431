"""The [market] table that reproduces the quotes' forwards and discount factors."""

from decimal import Decimal
from typing import Any

import numpy as np

from lhdist.arrays import Floats
from lhdist.calibration.quotes import OptionQuotes
from lhdist.errors import InputError
from lhdist.job.curves import LARGEST_BARE_RATE
from lhdist.limits import MAX_RATE

_SUSPECT_RATE = 0.5


def market_table(quotes: OptionQuotes, spot: float | None) -> tuple[dict[str, Any], list[str]]:
    """Return the table, with a rate and a dividend yield at each expiry, and warnings about it.

    Without a `spot`, or with one that the forwards contradict, the spot is the first forward
    taken back to today at the forwards' average rate of growth.
    """
    if spot is not None and not 0 < spot < np.inf:
        raise InputError(f"the spot is {spot:g}; give a positive number")
    times, forwards = quotes.expiries, quotes.by_expiry(quotes.forward)
    rates = -np.log(quotes.by_expiry(quotes.discount)) / times + 0.0  # the sum turns -0 into 0

    def dividends(spot: float) -> Floats:
        return rates - np.log(forwards / spot) / times

    growth = np.log(forwards[-1] / forwards[0]) / np.ptp(times) if times.size > 1 else rates[0]
    implied = float(forwards[0] * np.exp(-np.clip(growth, -0.25, 0.25) * times[0]))
    warnings = []
    if spot is None:
        spot = implied
    elif abs(dividends(spot)).max() >= _SUSPECT_RATE > abs(dividends(implied)).max():
        warnings.append(
            f"{quotes.name}: the spot of {spot:g} is too far from the first forward, "
            f"{forwards[0]:g}, so the model uses {implied:g}. Check that the spot and the quotes "
            "were taken at the same time."
        )
        spot = implied

    table: dict[str, Any] = {"spot": float(spot)}
    for key, values, source in (
        ("rate", rates, "discount factor"),
        ("dividend", dividends(spot), "forward"),
    ):
        table[key] = {"time": times.tolist(), key: list(map(_as_written, values.tolist()))}
        worst = abs(values).argmax()
        message = (
            f"{quotes.name}: the {source} at expiry {times[worst]:g} implies a {key} of "
            f"{values[worst]:.0%} a year. Check it, or drop that expiry."
        )
        if abs(values[worst]) > MAX_RATE:
            raise InputError(message)
        if abs(values[worst]) >= _SUSPECT_RATE:
            warnings.append(message)
    return table, warnings


def _as_written(rate: float) -> float | str:
    """Write a large rate in per cent, without rounding, so that a job doesn't warn of it."""
    return rate if abs(rate) <= LARGEST_BARE_RATE else f"{Decimal(repr(rate)).scaleb(2):f}%"
