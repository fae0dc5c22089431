"""Write quotes.csv, a synthetic option chain: python jobs/make_quotes.py [FILE].

Its prices are the exact ones of the model below, with seeded noise and a bid-ask spread, rounded
outwards to a cent. So a calibration should find this model again.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import lhdist

MODEL = {
    "hurst": 0.15,
    "factors": 20,
    "ratio": 2.5,
    "mean_reversion": 0.0,
    "vol_of_vol": 0.3,
    "rho": -0.7,
    "forward_variance": {"time": [0.0, 0.5, 1.5], "forward_variance": [0.03, 0.04, 0.045]},
}
MARKET = {"valuation_date": "2026-12-18", "spot": 1000.0, "rate": 0.04, "dividend": 0.015}
STRIKES = {
    "2027-01-15": range(840, 1101, 10),
    "2027-02-19": range(780, 1141, 15),
    "2027-03-19": range(720, 1181, 20),
    "2027-06-18": range(600, 1276, 25),
    "2027-09-17": range(550, 1351, 25),
    "2027-12-17": range(500, 1401, 50),
    "2028-06-16": range(400, 1551, 50),
}
NOISE, HALF_SPREAD = 0.002, 0.005  # as shares of the time value
SEED = 1


def make_chain() -> pd.DataFrame:
    """A call and a put at each strike, with their bids and asks."""
    options = [
        {"expiry": expiry, "type": kind, "strike": strike}
        for expiry, strikes in STRIKES.items()
        for strike in strikes
        for kind in ("call", "put")
    ]
    job = {"model": MODEL, "market": MARKET, "instrument": options}
    price = lhdist.exact(job)["price"].to_numpy()
    time_value = price.reshape(-1, 2).min(axis=1).repeat(2)
    mid = price + NOISE * time_value * np.random.default_rng(SEED).standard_normal(price.size)
    half_spread = 0.02 + HALF_SPREAD * time_value
    chain = pd.DataFrame(options).assign(
        bid=np.floor(100 * (mid - half_spread)).clip(0) / 100,
        ask=np.ceil(100 * (mid + half_spread)) / 100,
        spot=MARKET["spot"],
    )
    chain.insert(0, "date", MARKET["valuation_date"])
    return chain


if __name__ == "__main__":
    out = sys.argv[1] if len(sys.argv) > 1 else Path(__file__).with_name("quotes.csv")
    make_chain().to_csv(out, index=False, float_format="%.2f")
