"""The step bias of continuous barriers at the default grid."""

import numpy as np
import QuantLib as ql

from tests.analytic.oracles import quantlib_price, quantlib_process
from tests.instruments.test_continuous_barriers import VERY_ROUGH, quantlib_option, row
from tests.reference import EXACT
from tests.support import make_job, price_here

MARKET = {"rate": 0.03, "dividend": 0.01}
HESTON = {"v0": 0.04, "theta": 0.06, "mean_reversion": 2, "vol_of_vol": 1, "rho": -0.8}
HESTON |= {"hurst": 0.5}
PATHS = 2**18


def book(expiry):
    options = ("call", "up", 120), ("put", "down", 75), ("call", "down", 98), ("put", "up", 102)
    return [row(side, direction, "out", level, expiry) for side, direction, level in options]


def simulated(model, expiry, refine):
    job = make_job(model, book(expiry), MARKET, paths=PATHS, step="auto", refine=refine)
    prices = price_here(job)
    return prices["price"].data, prices["stderr"].data


def line(name, price, noise, reference):
    cells = zip(100 * (price / reference - 1), 100 * noise / reference, strict=True)
    return f"{name:32}" + "".join(f"  {error:+.2f} ± {stderr:.2f}" for error, stderr in cells)


def against_references():
    """Errors in per cent of four knock-outs, against QuantLib or eight times the steps."""
    process = ql.HestonModel(quantlib_process(HESTON, 100, **MARKET))
    engine = ql.FdHestonBarrierEngine(process, 800, 400, 100)
    reference = np.array([quantlib_price(quantlib_option(each), engine) for each in book(1.0)])
    yield line("Heston, 1 year", *simulated(HESTON, 1.0, 1), reference)
    for name, changes, expiry in (("rough, 1 year", {}, 1), ("H = 0.05, 3 years", VERY_ROUGH, 3)):
        model = EXACT["rough"]["model"] | changes
        reference, noise = simulated(model, expiry, 8)
        for refine in (1, 0.25):
            price, stderr = simulated(model, expiry, refine)
            yield line(f"{name}, refine {refine}", price, np.hypot(stderr, noise), reference)
