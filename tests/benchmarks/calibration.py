"""The time and memory of a calibration, on a synthetic chain the size of the SPX's."""

import os
import tracemalloc
from functools import cache, partial

import numpy as np
import pandas as pd
import QuantLib as ql

import lhdist
from lhdist.calibration.fit import fit_quotes
from lhdist.calibration.kernels import KERNELS
from lhdist.calibration.quotes import OptionQuotes
from tests.benchmarks.measure import race, scratch
from tests.calibration.surfaces import (
    DIVIDEND,
    RATE,
    SPOT,
    model_table,
    price_surface,
    repricing_errors,
)
from tests.defaults import LIMITS

DAYS = np.unique(np.geomspace(7, 1765, 46).round())
NOISE = 0.005  # in vol, which is about the model's error on real quotes


@cache
def chain(strikes):
    """Noisy quotes from two exponentials, with so many strikes at each expiry."""
    columns = price_surface(model_table("exponentials"), DAYS / 365, strikes)
    noise = NOISE * np.random.default_rng(1).standard_normal(columns["vol"].size)
    return OptionQuotes.build(**columns | {"vol": columns["vol"] + noise})


def against_quantlib():
    """CPU time of a fit with its check: at most 1 s, and 1/15 of QuantLib's Heston fit."""
    quotes, errors = chain(110), {}

    def ours(kernel):
        errors[kernel] = fit_quotes(quotes, kernel).fit.rmse

    def theirs():
        errors["QuantLib"] = quantlib_fit(quotes)

    *times, peer = race(*(partial(ours, kernel) for kernel in KERNELS), theirs, rounds=3)
    yield f"{len(quotes):,} quotes at {DAYS.size} expiries"
    yield f"QuantLib: {peer:.1f} s, RMSE {100 * errors['QuantLib']:.3f} points"
    for kernel, seconds in zip(KERNELS, times, strict=True):
        yield (
            f"{kernel}: {seconds:.2f} s, RMSE {100 * errors[kernel]:.3f} points, "
            f"{peer / seconds:.0f} times as fast"
        )


def ten_times_the_quotes():
    """CPU time and peak memory of a fit, alone and from a file: at most tenfold."""
    chains = chain(110), chain(1100)
    with scratch() as folder:
        files = [folder / f"{len(quotes)}.csv" for quotes in chains]
        for quotes, file in zip(chains, files, strict=True):
            table(quotes).to_csv(file, index=False)
        from_file = partial(lhdist.calibrate, min_delta=0, compare=False)
        for name, fit, inputs in (("fit", fit_quotes, chains), ("from a file", from_file, files)):
            times = race(*(partial(fit, each) for each in inputs), rounds=3)
            for quotes, each, seconds in zip(chains, inputs, times, strict=True):
                tracemalloc.start()
                fit(each)
                peak = tracemalloc.get_traced_memory()[1]
                tracemalloc.stop()
                yield f"{name}, {len(quotes):,} quotes: {seconds:.2f} s, {peak / 1e6:.0f} MB"


def against_simulation():
    """Simulated vols of a fitted model against the fit's, with 1,000,000 paths on the default grid.

    The environment variable QUOTES may name a chain to use in place of the synthetic one.
    """
    fit = lhdist.calibrate(os.environ.get("QUOTES") or table(chain(110)), compare=False)
    errors, stderrs = repricing_errors(fit, paths=1_000_000, every=10)
    yield (
        f"{errors.size} options: largest error {abs(errors).max():.3f} points, standard errors "
        f"up to {stderrs.max():.3f}"
    )
    excess = max((abs(errors) - 3 * stderrs).max(), 0)
    yield f"beyond three standard errors: {excess:.3f}, against a limit of {LIMITS['equity']}"


def table(quotes):
    columns = ("expiry", "strike", "forward", "discount")
    spread = {"bid_vol": quotes.vol - 5 * NOISE, "ask_vol": quotes.vol + 5 * NOISE}
    return pd.DataFrame({name: getattr(quotes, name) for name in columns} | spread)


def quantlib_fit(quotes):
    """The RMSE of QuantLib's five Heston parameters, fitted to the errors in vol."""
    today, day_count = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    rate, dividend = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, value, day_count))
        for value in (RATE, DIVIDEND)
    )
    spot = ql.QuoteHandle(ql.SimpleQuote(SPOT))
    model = ql.HestonModel(ql.HestonProcess(rate, dividend, spot, 0.04, 2.0, 0.04, 0.8, -0.7))
    engine, helpers = ql.AnalyticHestonEngine(model), []
    for expiry, strike, vol in zip(quotes.expiry, quotes.strike, quotes.vol, strict=True):
        period, quote = ql.Period(round(365 * expiry), ql.Days), ql.QuoteHandle(ql.SimpleQuote(vol))
        terms = period, ql.NullCalendar(), SPOT, strike, quote, rate, dividend
        helpers.append(ql.HestonModelHelper(*terms, ql.BlackCalibrationHelper.ImpliedVolError))
        helpers[-1].setPricingEngine(engine)
    model.calibrate(helpers, ql.LevenbergMarquardt(), ql.EndCriteria(500, 50, 1e-6, 1e-6, 1e-6))
    return np.sqrt(np.mean([helper.calibrationError() ** 2 for helper in helpers]))
