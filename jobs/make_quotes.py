"""Write the synthetic option chains: python jobs/make_quotes.py [FILE].

Their prices are exact ones, with seeded noise and a bid-ask spread, rounded outwards to a cent. So
a calibration should find the model again. That of quotes.csv is below. That of jumps-index.csv and
jumps-vix.csv is in jumps.toml. Given a FILE, only the first chain is written, to that file.
"""

import sys
import tomllib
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
VIX_STRIKES = dict.fromkeys(
    ("2027-01-20", "2027-02-17", "2027-03-17", "2027-06-16"), (17, 18, 20, 22, 25, 30, 35, 40, 50)
)
JUMP_JOB = tomllib.loads(Path(__file__).with_name("jumps.toml").read_text())
NOISE, HALF_SPREAD = 0.002, 0.005  # as shares of the time value
SEED = 1


def make_chain(
    model: dict = MODEL, strikes_by_expiry: dict = STRIKES, prefix: str = ""
) -> pd.DataFrame:
    """A call and a put at each strike, with their bids and asks."""
    options = [
        {"expiry": expiry, "type": kind, "strike": strike}
        for expiry, strikes in strikes_by_expiry.items()
        for strike in strikes
        for kind in ("call", "put")
    ]
    book = [option | {"type": prefix + option["type"]} for option in options]
    job = {
        "model": model,
        "market": MARKET,
        "simulation": {"vix_window": "30D"},
        "instrument": book,
    }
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
    return chain.drop(columns="spot") if prefix else chain


if __name__ == "__main__":
    here = Path(__file__).parent
    chains = {here / "quotes.csv" if len(sys.argv) < 2 else sys.argv[1]: make_chain()}
    if len(sys.argv) < 2:
        chains[here / "jumps-index.csv"] = make_chain(JUMP_JOB["model"])
        chains[here / "jumps-vix.csv"] = make_chain(JUMP_JOB["model"], VIX_STRIKES, "vix_")
    for path, chain in chains.items():
        chain.to_csv(path, index=False, float_format="%.2f")
