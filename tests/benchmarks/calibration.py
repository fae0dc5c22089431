"""The time and memory of a calibration, on a synthetic chain the size of the SPX's."""

import tracemalloc
from functools import cache, partial

import numpy as np
import QuantLib as ql

from lhdist.calibration.fit import fit_quotes
from lhdist.calibration.kernels import KERNELS
from lhdist.calibration.quotes import OptionQuotes
from tests.benchmarks.measure import race
from tests.calibration.surfaces import DIVIDEND, RATE, SPOT, model_table, price_surface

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
    """CPU time and peak memory of a fit, which should grow at most tenfold."""
    chains = chain(110), chain(1100)
    times = race(*(partial(fit_quotes, quotes) for quotes in chains), rounds=3)
    for quotes, seconds in zip(chains, times, strict=True):
        tracemalloc.start()
        fit_quotes(quotes)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        yield f"{len(quotes):,} quotes: {seconds:.2f} s, {peak / 1e6:.0f} MB"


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
