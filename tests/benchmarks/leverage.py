"""A leverage function: its prices and its fit beside QuantLib's, and the cost of an exotic."""

import time

import numpy as np
import pandas as pd
import QuantLib as ql

import lhdist
from lhdist.job.load import load_job
from tests.leverage import BOOK, DUPIRE, HESTON, quantlib_price, ssvi_vols, table
from tests.support import make_job, price_here

DAYS = np.array([30, 60, 90, 180, 270, 360])
WATCHED = {"direction": "up", "knock": "out", "barrier": 120, "monitoring": 52}
NOTE = {"fixings": 4, "autocall_barrier": 100, "barrier": 70, "coupon": 0.02}
EXOTICS = {
    "up-and-out call": {"type": "barrier_call", "strike": 100} | WATCHED,
    "down-and-in put": {"type": "barrier_put", "strike": 100}
    | WATCHED
    | {"direction": "down", "knock": "in", "barrier": 70},
    "autocallable": {"type": "autocallable", "strike": 100} | NOTE,
    "cliquet": {
        "type": "cliquet",
        "fixings": 12,
        "local_floor": -0.03,
        "local_cap": 0.03,
        "floor": 0,
    },
    "Asian": {"type": "asian_call", "strike": 100, "fixings": 12},
    "digital": {"type": "digital_call", "strike": 100},
}


def timed(function):
    began = time.process_time()
    return function(), time.process_time() - began


def against_finite_differences(paths=131_072):
    """Prices less QuantLib's, which the tests quote, on the default grid and on a finer one."""
    book = [each | {"expiry": 0.5} for each in BOOK]
    for name, model, mesh in (("Heston", HESTON, (200, 800, 50)), ("Dupire", DUPIRE, (1600, 3200))):
        wanted = [quantlib_price(model, each, mesh) for each in BOOK]
        yield f"{name}: {np.round(wanted, 4).tolist()}"
        for refine in (1, 4) if int(paths) else ():
            options = {"step": "auto", "refine": refine, "paths": int(paths)}
            found = price_here(make_job(model | {"leverage": table()}, book, **options))
            pairs = zip(found["price"].data - wanted, found["stderr"].data, strict=True)
            yield f"  refine = {refine}: " + ", ".join(f"{a:+.4f} ± {b:.4f}" for a, b in pairs)
    put = {"type": "put", "strike": 105, "exercise": "american"}
    both = (quantlib_price(HESTON, put, (200, 300, 50), 0.06, each) for each in (True, False))
    yield "an American put, with and without it: {:.4f}, {:.4f}".format(*both)


def cost(model_file):
    """The CPU time of one-year exotics at equal error over the pure model's, for a fitted job."""
    levered = load_job(model_file, {"simulation.horizon": 1}).model.resolved()
    pure = levered | {"leverage": None}
    for name, row in EXOTICS.items():
        jobs = (
            make_job(m, [row | {"expiry": 1}], step="auto", paths=32_768) for m in (levered, pure)
        )
        (first, slow), (second, fast) = (timed(lambda job=job: price_here(job)) for job in jobs)
        variance = (first["stderr"] / second["stderr"]).item() ** 2
        yield (
            f"{name}: {slow / fast * variance:.1f} ({slow / fast:.1f} in time, {variance:.1f} in "
            f"variance); moved by {first['leverage_effect'].item():+.4f}"
        )


def fit_against_quantlib(mild=None):
    """The leverage of a Heston model for a smooth surface: CPU time, and RMSE in vol points.

    The Heston model is the best fit or, with `leverage-fit=mild`, one that meets Feller's bound.
    """
    expiry = np.repeat(DAYS / 360, 21)
    moneyness = 0.2 * expiry**0.5 * np.tile(np.linspace(-2, 1.2, 21), DAYS.size)
    strike, vols = 100 * np.exp(moneyness), ssvi_vols(expiry, moneyness)
    quotes = pd.DataFrame({"expiry": expiry, "strike": strike, "implied_vol": vols})
    options = {"spot": 100, "rate": 0, "dividend": 0, "kernel": "heston", "compare": False}
    options["fix"] = {"vol_of_vol": 0.4, "mean_reversion": 2, "rho": -0.6} if mild else {}
    pure, before = timed(lambda: lhdist.calibrate(quotes, **options))
    fit, seconds = timed(lambda: lhdist.calibrate(quotes, leverage=True, **options))
    yield f"pure: {100 * pure['rmse']:.3f}"
    yield f"lhdist, with its check: {seconds - before:.1f} s, {100 * fit['rmse']:.3f}"

    today, days = ql.Settings.instance().evaluationDate, ql.Actual360()
    flat, spot = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, days)),
        ql.makeQuoteHandle(100.0),
    )
    keys = fit.lhdist.job["model"]
    parameters = 0.04, keys["mean_reversion"], 0.045, keys["vol_of_vol"], keys["rho"]
    heston = ql.HestonModel(ql.HestonProcess(flat, flat, spot, *parameters))
    local, end = _dupire(today, days), today + int(DAYS[-1]) + 2
    local.enableExtrapolation()

    def monte_carlo(paths):
        generator = ql.MTBrownianGeneratorFactory(1)
        return ql.HestonSLVMCModel(local, heston, generator, end, 182, 101, paths)

    def fokker_planck(points):
        settings = ql.HestonSLVFokkerPlanckFdmParams(
            *(points, points // 2, 1000, 100, 3.0, 0, 2, 0.1, 1e-4, 10_000),
            *(1e-5, 1e-5, 2.5e-6, 1.0, 0.1, 0.9, 1e-5),
            ql.FdmHestonGreensFct.Gaussian,
            ql.FdmSquareRootFwdOp.Log,
            ql.FdmSchemeDesc.ModifiedCraigSneyd(),
        )
        return ql.HestonSLVFDMModel(local, heston, end, settings)

    for method, size in (
        (monte_carlo, 2**15),
        (fokker_planck, 101),
        (fokker_planck, 201),
    ):
        function, seconds = timed(lambda m=method, s=size: m(s).leverageFunction())
        engine = ql.FdHestonVanillaEngine(
            heston, 50, 150, 40, 2, ql.FdmSchemeDesc.Hundsdorfer(), function
        )
        function.enableExtrapolation()
        errors = []
        for row in range(0, expiry.size, 5):
            side = ql.Option.Call if strike[row] > 100 else ql.Option.Put
            exercise = ql.EuropeanExercise(today + round(360 * expiry[row]))
            option = ql.VanillaOption(ql.PlainVanillaPayoff(side, strike[row]), exercise)
            option.setPricingEngine(engine)
            total = ql.blackFormulaImpliedStdDev(side, strike[row], 100.0, option.NPV())
            errors.append(total / expiry[row] ** 0.5 - vols[row])
        rmse = 100 * np.sqrt(np.mean(np.square(errors)))
        yield f"QuantLib, {method.__name__} with {size:,}: {seconds:.1f} s, {rmse:.3f}"


def _dupire(today, days):
    """Return the surface's exact local vol, so that QuantLib needn't interpolate any quotes."""
    t, k, h = np.geomspace(1e-4, 1.1, 120), np.sinh(np.linspace(-5, 4.5, 401))[:, None] / 40, 1e-4

    def total(t, k):
        return ssvi_vols(t, k) ** 2 * t

    w, up, down = total(t, k), total(t, k + h), total(t, k - h)
    slope, curvature = (up - down) / (2 * h), (up - 2 * w + down) / h**2
    density = (1 - k * slope / (2 * w)) ** 2 - slope**2 / 4 * (1 / w + 0.25) + curvature / 2
    vols = np.sqrt((total(t * (1 + h), k) - w) / (t * h) / density).clip(0, 3)
    return ql.FixedLocalVolSurface(
        today, t.tolist(), (100 * np.exp(k[:, 0])).tolist(), vols.tolist(), days
    )
