"""Random models, and the errors of the default settings on them against exact prices."""

import numpy as np

from lhdist.analysis.exact_result import exact_result
from lhdist.errors import InputError
from lhdist.job.feasibility import check_curve
from lhdist.job.load import load_job
from tests.support import price_here

LIMITS = {"equity": 0.03, "vix future": 0.02, "vix smile": 0.3}  # vol points, or index points
DAY, WEEK, MONTH = 1 / 365, 7 / 365, 1 / 12
DEVIATIONS = (-1.5, -0.75, 0.0, 0.375, 0.75)
MONEYNESS = (0.8, 1.0, 1.3, 1.8)


def random_model(number, seed=2026):
    """A [model] table. One in five is Heston, one in three has a curve, and 1 is the harshest."""
    rng = np.random.default_rng([seed, number])

    def log_uniform(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    model = {"vol_of_vol": rng.uniform(0.2, 1), "rho": rng.uniform(-0.95, -0.3)}
    if number % 5 == 0:
        model |= {"hurst": 0.5, "mean_reversion": log_uniform(0.5, 5)}
    else:
        model |= {"hurst": log_uniform(0.03, 0.45), "mean_reversion": max(rng.uniform(-1, 3), 0)}
        model |= {"factors": 20, "ratio": 2.5} if number % 2 else {"factors": 10 * (1 + number % 3)}
    if number == 1:
        model |= {"hurst": 0.03, "vol_of_vol": 1.0}
    while True:
        near, far = log_uniform(0.01, 0.09), log_uniform(0.02, 0.09)
        if number % 3:
            return model | {"v0": near, "theta": far}
        times = np.array([WEEK, MONTH, 0.25, 0.5, 1, 2, 5])
        vols = np.sqrt(far + (near - far) * -np.expm1(-2 * times) / (2 * times))
        quoted = model | {"forward_variance": {"time": times.tolist(), "vol": vols.tolist()}}
        if _can_carry(quoted):
            return quoted


def _can_carry(model):
    job = load_job({"model": model, "simulation": {"horizon": 5}})
    try:
        return not check_curve(job, job.model.build(), 5)
    except InputError:
        return False


def default_job(model, book, paths, keep_paths=False):
    simulation, store = {"paths": paths, "seed": 1}, {"keep_paths": keep_paths}
    return {"model": model, "simulation": simulation, "store": store, "instrument": book}


def smiles(model, expiries=(), vix_dates=()):
    """Options out of the money at each expiry, and a future and options at each VIX date."""
    curve = load_job({"model": model, "simulation": {"horizon": 1}}).model.build().swap_variance
    deviations = np.sqrt(curve.integral(np.array(expiries, float)))
    book = [
        {"type": "put" if z < 0 else "call", "expiry": expiry, "strike": 100 * np.exp(z * size)}
        for expiry, size in zip(expiries, deviations, strict=True)
        for z in DEVIATIONS
    ]
    futures = [{"type": "vix_future", "expiry": date} for date in vix_dates]
    levels = exact(default_job(model, futures, 2))["price"].values if futures else []
    options = [
        {"type": "vix_put" if share < 1 else "vix_call", "expiry": date, "strike": share * level}
        for date, level in zip(vix_dates, levels, strict=True)
        for share in MONEYNESS
    ]
    return book + futures + options


def exact(job):
    return exact_result(load_job(job))


def errors(job):
    """For each kind of price, its worst row: the error beyond three standard errors, and a label.

    An option with no time value has no implied vol. Its price is compared instead, on a scale where
    a thousandth of a point is the limit.
    """
    prices, truth = price_here(job), exact(job)
    worst = {}
    for row, terms in enumerate(job["instrument"]):
        found, wanted = prices.isel(instrument=row), truth.isel(instrument=row)
        kind = "equity" if "vix" not in terms["type"] else "vix smile"
        error = 100 * float(found["implied_vol"] - wanted["implied_vol"])
        noise = 100 * float(found["implied_vol_stderr"])
        if terms["type"] == "vix_future" or np.isnan(error + noise):
            error, noise = float(found["price"] - wanted["price"]), float(found["stderr"].fillna(0))
            if terms["type"] == "vix_future":
                kind = "vix future"
            else:
                error, noise = (each * LIMITS[kind] / 0.001 for each in (error, noise))
        assert np.isfinite(error), terms
        label = f"{error:+.3f} ± {noise:.3f} at {terms['expiry']:.3g} y"
        worst[kind] = max(worst.get(kind, (-np.inf, "")), (abs(error) - 3 * noise, label))
    return worst
