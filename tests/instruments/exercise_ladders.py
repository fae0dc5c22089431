"""Ladders of American options through the exercise boundary, and QuantLib's Greeks for them."""

import numpy as np
import QuantLib as ql

from lhdist.job.load import load_job
from tests.analytic import oracles
from tests.instruments.finite_differences import MILD, NO_FELLER, solver
from tests.support import make_job

FLAT = {"v0": 0.04, "theta": 0.04, "mean_reversion": 1.0, "vol_of_vol": 0.0, "rho": 0.0}
BUMPS = {"rate_rho": 0.001, "dividend_rho": 0.001, "vega": 0.002}

# The model, the type, the rate, the dividend yield, the days to expiry, and the strikes.
LADDERS = {
    "flat put": (FLAT, "put", 0.05, 0.0, 365, [115, 120, 122, 123, 124, 128]),
    "flat call": (FLAT | {"v0": 0.16, "theta": 0.16}, "call", 0.04, 0.5, 182, [94, 90, 88, 87, 80]),
    "Heston put": (MILD, "put", 0.05, 0.0, 180, [110, 112, 113, 114, 115, 120]),
    "Heston call": (MILD, "call", 0.02, 0.08, 91, [92, 88, 87, 86, 85, 80]),
    "no Feller put": (NO_FELLER, "put", 0.05, 0.0, 365, [104, 108, 110, 112, 113, 114, 120]),
    "no Feller call": (NO_FELLER, "call", 0.02, 0.06, 360, [90, 80, 72, 66, 62, 58, 50]),
}


def ladder_job(name, **simulation):
    model, kind, rate, dividend, days, strikes = LADDERS[name]
    book = [{"type": kind, "expiry": days / 365, "strike": strikes, "exercise": "american"}]
    market = {"spot": 100, "rate": rate, "dividend": dividend}
    settings = {"step": "auto", "greeks": list(BUMPS)} | simulation
    return make_job(model | {"hurst": 0.5}, book, market, **settings)


def quantlib_prices(name, rate_rho=0.0, dividend_rho=0.0, vega=0.0):
    """The ladder's prices after a bump of the rate, the yield or the vol."""
    job = ladder_job(name)
    rows, vol = load_job(job).instruments, job["model"]["v0"] ** 0.5 + vega
    model, market = job["model"] | {"v0": vol**2, "theta": vol**2}, job["market"]
    market |= {"rate": market["rate"] + rate_rho, "dividend": market["dividend"] + dividend_rho}
    if not model["vol_of_vol"]:
        return np.array([_flat_vol_price(vol, market, row) for row in rows])
    # A price is proportional to the spot and the strike together, so one solution gives them all.
    middle = rows[len(rows) // 2]
    solution = solver(model, market, middle, focus=market["spot"], density=0.05)
    scales = [row.strike / middle.strike for row in rows]
    return np.array([x * solution.valueAt(market["spot"] / x, model["v0"]) for x in scales])


def quantlib_greeks(name):
    return {
        greek: (quantlib_prices(name, **{greek: h}) - quantlib_prices(name, **{greek: -h})) / 2 / h
        for greek, h in BUMPS.items()
    }


def misses(found, wanted):
    """The unflagged Greeks that are off by more than 5% and four standard errors.

    Where the option is exercised, finite differences leave a ripple of up to 0.05 around 0.
    """
    return [
        (greek, strike)
        for greek, values in wanted.items()
        for strike, true, value, stderr, flag in zip(
            found["strike"].data,
            values,
            *(found[greek + ending].data for ending in ("", "_stderr", "_flag")),
            strict=True,
        )
        if flag != "biased" and abs(value - true) > max(0.05 * max(abs(true), 1), 4 * stderr)
    ]


def _flat_vol_price(vol, market, terms):
    ql.Settings.instance().evaluationDate = oracles.TODAY
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(market["spot"])),
        *map(oracles.quantlib_curve, (market["dividend"], market["rate"])),
        ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(oracles.TODAY, ql.NullCalendar(), vol, ql.Actual365Fixed())
        ),
    )
    exercise = ql.AmericanExercise(oracles.TODAY, oracles.quantlib_date(terms.expiry))
    option = ql.VanillaOption(oracles.quantlib_payoff(terms), exercise)
    return oracles.quantlib_price(option, ql.QdFpAmericanEngine(process))
