"""A seeded book with the shape of the SPX and VIX options listed on 2023-02-15.

That day had 7,423 SPX options on 48 expiries and 637 VIX options on 12, with 56 dates in all. This
book has the same counts and about the same range of strikes, but none of the actual contracts.
"""

import numpy as np
import pandas as pd

VALUATION_DATE, SPOT, VIX = "2023-02-15", 4146, 20
SPX_OPTIONS, VIX_OPTIONS = 7423, 637


def listed_book(seed=1):
    """Return options out of the money, as the columns type, expiry and strike."""
    rng = np.random.default_rng(seed)
    spx_dates = _dates(("B", 22), ("W-FRI", 4), ("BME", 6), ("WOM-3FRI", 12), ("BYE", 4))
    vix_dates = _dates(("W-WED", 4), ("WOM-3WED", 8))
    spx = _options(rng, spx_dates, SPX_OPTIONS, SPOT, np.arange(200, 12_001, 5), (0.2, 0.06))
    vix = _options(rng, vix_dates, VIX_OPTIONS, VIX, np.arange(10, 180.1, 0.5), (1.0, 0.5))
    return pd.concat([spx, vix.assign(type="vix_" + vix["type"])], ignore_index=True)


def _dates(*schedules):
    """Join schedules, each a pandas frequency and a count, so that each starts after the last."""
    dates = [pd.Timestamp(VALUATION_DATE)]
    for frequency, count in schedules:
        dates += list(
            pd.date_range(dates[-1] + pd.Timedelta(days=1), periods=count, freq=frequency)
        )
    return dates[1:]


def _options(rng, dates, count, money, strikes, widths):
    """Draw `count` distinct pairs of a date and a strike, most of them near the money.

    The density of strikes falls like Student's t, over `widths` in log-strike below and above.
    """
    distance = np.log(strikes / money)
    density = (1 + (distance / np.where(distance < 0, *widths)) ** 2) ** -1.5
    chances = np.tile(density / density.sum() / len(dates), len(dates))
    drawn = np.sort(rng.choice(chances.size, count, replace=False, p=chances))
    date, strike = np.array(dates)[drawn // strikes.size], strikes[drawn % strikes.size]
    kind = np.where(strike < money, "put", "call")
    return pd.DataFrame({"type": kind, "expiry": date, "strike": strike})
