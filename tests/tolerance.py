"""Random jobs with a tolerance, and the true prices of their rows."""

from unittest import mock

import numpy as np

import lhdist
from lhdist.engine import exact_values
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

# Each has an exact price, which `run_blind` hides.
HIDDEN = (
    {"type": "asian_call", "expiry": 1, "strike": [100, 105], "fixings": "1M"}
    | {"average": "geometric"},
    {"type": "asian_put", "expiry": 0.25, "strike": [97, 100], "fixings": "1M"}
    | {"average": "geometric"},
    {"type": "forward_start_call", "expiry": 1, "start": 0.5, "strike": [1.0, 1.05]},
    {"type": "digital_put", "expiry": 0.25, "strike": [95, 100], "payout": 10},
    {"type": "volatility_swap", "expiry": 0.5, "strike": 0.2, "vega_notional": 50},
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
    return _with_tolerances(default_job(model, book, 32_768), number, path_steps, rng)


def blind_case(number, path_steps=(2e6, 1e7), seed=22):
    """The same for a book of one or two of `HIDDEN`, and a smile or, one time in four, VIX rows."""
    rng, model = np.random.default_rng([seed, number, 2]), random_model(number, seed)
    dates = [float(rng.choice([MONTH, 0.25, 0.5, 1, 2]))]
    book = smiles(model, dates) if number % 4 else smiles(model, vix_dates=[min(*dates, 0.5)])
    book += [HIDDEN[each] for each in rng.choice(len(HIDDEN), rng.integers(1, 3), False)]
    job = _with_tolerances(default_job(model, book, 32_768), number, path_steps, rng)
    job["simulation"]["paths"] = 500_000  # Without a cap, one job in 25 takes many minutes.
    return job


def run_blind(job, client):
    """Run a job to its tolerance as if no row had an exact price.

    Return each row's status, and its error over its tolerance and over its `error_bound`.
    """

    def unknown(model, market, book, *_):
        return np.full((3, len(book)), np.nan)

    with mock.patch.object(exact_values, "_values", unknown):
        result = lhdist.run(job, client=client)
    truth = exact(fixed(job))
    error = abs(result["price"].values - truth["price"].values)
    assert np.isfinite(error).all()
    assert (abs(result["bias"].values) != error).all(), "the run saw an exact price"
    in_bounds = error / result["error_bound"].values
    return result["tolerance_status"].values, abs(in_tolerances(job, result, truth)[0]), in_bounds


def _with_tolerances(job, number, path_steps, rng):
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
