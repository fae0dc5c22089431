"""Synthetic quotes from the adaptive pricer, which shares no grid or solver with the fit."""

from functools import cache

import numpy as np

import lhdist
from lhdist.calibration.quotes import OptionQuotes
from tests.support import price_here

CURVE = {"time": [0.05, 0.25, 0.7], "forward_variance": [0.03, 0.04, 0.045]}
EXPIRIES = (0.1, 0.4, 1.0)
RATE, DIVIDEND, SPOT = 0.04, 0.015, 4000.0
MODELS = {
    "fractional": {"hurst": 0.12, "factors": 20, "ratio": 2.5, "vol_of_vol": 0.35, "rho": -0.65},
    "heston": {"hurst": 0.5, "mean_reversion": 3.0, "vol_of_vol": 0.9, "rho": -0.75},
    "exponentials": {"weights": [0.3, 0.7], "speeds": [0.5, 12], "vol_of_vol": 1.3, "rho": -0.6},
}


def model_table(kernel, curve=CURVE):
    return {"mean_reversion": 0.0, "forward_variance": curve} | MODELS[kernel]


def book(expiry, strike, forward, prefix=""):
    return [
        {"type": prefix + ("put" if k < f else "call"), "expiry": t, "strike": k}
        for t, k, f in zip(expiry.tolist(), strike.tolist(), forward.tolist(), strict=True)
    ]


def price_surface(model, expiries, strikes):
    """The arguments of `OptionQuotes.build`, for so many strikes at each expiry."""
    expiry = np.repeat(expiries, strikes)
    forward = SPOT * np.exp((RATE - DIVIDEND) * expiry)
    deviations = np.tile(np.linspace(-2.5, 1.2, strikes), len(expiries))
    strike = forward * np.exp(0.2 * np.sqrt(expiry) * deviations)
    market = {"spot": SPOT, "rate": RATE, "dividend": DIVIDEND}
    job = {"model": model, "market": market, "instrument": book(expiry, strike, forward)}
    vol, discount = lhdist.exact(job)["implied_vol"].to_numpy(), np.exp(-RATE * expiry)
    return {
        "expiry": expiry,
        "strike": strike,
        "forward": forward,
        "vol": vol,
        "discount": discount,
    }


@cache
def columns(kernel):
    return price_surface(model_table(kernel), EXPIRIES, 9)


def quotes(kernel, rows=slice(None), **changes):
    return OptionQuotes.build(
        **{key: each[rows] for key, each in columns(kernel).items()} | changes
    )


@cache
def vix_quotes(kernel):
    expiry, strike = np.full(3, 0.25), np.array([16.0, 20.0, 28.0])
    instruments = [
        {"type": "vix_future", "expiry": 0.25},
        *book(expiry, strike, 0 * strike, "vix_"),
    ]
    result = lhdist.exact({"model": model_table(kernel), "instrument": instruments})
    return OptionQuotes.build(expiry, strike, result["price"][0], vol=result["implied_vol"][1:])


def repricing_errors(fit, paths, every=1):
    """Simulated less fitted vols and their standard errors, in points, at the default settings.

    The quotes are those from -1.5 to +0.75 standard deviations, the range of `tests.defaults`.
    """
    deviations = np.log(fit["strike"] / fit["forward"]) / (fit["model_vol"] * fit["expiry"] ** 0.5)
    near = fit.isel(quote=((deviations >= -1.5) & (deviations <= 0.75)).data)
    near = near.isel(quote=slice(None, None, every))
    instruments = book(*(near[name].data for name in ("expiry", "strike", "forward")))
    simulation = {"paths": paths, "seed": 1}
    prices = price_here(fit.lhdist.job | {"simulation": simulation, "instrument": instruments})
    errors = prices["implied_vol"].values - near["model_vol"].data
    return 100 * errors, 100 * prices["implied_vol_stderr"].values
