"""Random jobs with a tolerance, and the true prices of their rows."""

import numpy as np

from lhdist.job.load import load_job
from tests.defaults import MONTH, WEEK, default_job, exact, random_model, smiles
from tests.support import price_here

EXOTICS = (
    {"type": "asian_call", "expiry": 1, "strike": [100, 105], "fixings": "1M"},
    {"type": "asian_put", "expiry": 0.25, "strike": [97, 100], "fixings": "1M"},
    {"type": "barrier_put", "expiry": 0.25, "strike": 100, "monitoring": "1W"}
    | {"barrier": 90, "direction": "down", "knock": "in"},
    {"type": "barrier_call", "expiry": 1, "strike": 100, "monitoring": "1M"}
    | {"barrier": 120, "direction": "up", "knock": "out"},
    {"type": "volatility_swap", "expiry": 0.5, "strike": 0.2, "fixings": "1M"},
)


def random_case(number, path_steps=(5e6, 2.5e7), seed=15):
    """A job with a tolerance at which noise alone takes so many path-steps of the default grid.

    Half of the books have rows with no exact price, and a quarter have VIX rows. A third of the
    jobs also have a tolerance in vol.
    """
    rng, model = np.random.default_rng([seed, number, 1]), random_model(number, seed)
    expiries = np.sort(rng.choice([WEEK, MONTH, 0.25, 0.5, 1, 2], rng.integers(1, 3), False))
    vix_dates = [float(rng.choice([MONTH, 0.25, 0.5]))] if number % 4 == 0 else []
    book = smiles(model, expiries.tolist(), vix_dates)
    if number % 2:
        book += [EXOTICS[each] for each in rng.choice(len(EXOTICS), rng.integers(1, 3), False)]
    job = default_job(model, book, 32_768)
    sample = price_here(job)
    paths = np.exp(rng.uniform(*np.log(path_steps))) / load_job(job).grid().size
    scale = 1.96 * np.sqrt(32_768 / paths)
    usable = sample.isel(instrument=sample["flag"].values == "")
    tolerances = {"tolerance": scale * float(usable["stderr"].max())}
    if rng.random() < 1 / 3:
        tolerances["vol_tolerance"] = scale * float(usable["implied_vol_stderr"].max())
    return job | {"simulation": {"seed": 1000 + number} | tolerances}


def fixed(job, **simulation):
    """The job without its tolerance, and with these settings."""
    return job | {"simulation": {"self_check": False} | simulation}


def true_values(job, result):
    """Each row's exact price and vol, or those of 4 times the steps and twice the paths."""
    truth = exact(fixed(job))[["price", "implied_vol", "numerical_error"]]
    missing = np.isnan(truth["price"].values)
    if missing.any():
        exotics = [terms for terms in job["instrument"] if terms in EXOTICS]
        own = load_job(fixed(job) | {"instrument": exotics}).grid()
        ends, counts = map(np.array, map(result.attrs["grid"].get, ("ends", "counts")))
        refine = 4 * counts[ends <= own.observed[-1]].sum() / own.size
        longer = fixed(job, seed=7, paths=2 * result.attrs["diagnostics"]["paths"], refine=refine)
        found = price_here(longer | {"instrument": exotics})
        for name in ("price", "implied_vol"):
            truth[name].values[-found.sizes["instrument"] :] = found[name].values
    return truth


def in_tolerances(job, prices, truth):
    """Each row's error and standard error over its tolerance, and whether that is one in vol."""
    tolerance, vol_tolerance = map(job["simulation"].get, ("tolerance", "vol_tolerance"))
    vol_error = (prices["implied_vol"].values - truth["implied_vol"].values) / (vol_tolerance or 1)
    by_vol = np.isfinite(vol_error) & bool(vol_tolerance)
    error = (prices["price"].values - truth["price"].values) / tolerance
    stderr = prices["stderr"].values / tolerance
    vol_stderr = prices["implied_vol_stderr"].values / (vol_tolerance or 1)
    return np.where(by_vol, vol_error, error), np.where(by_vol, vol_stderr, stderr), by_vol
