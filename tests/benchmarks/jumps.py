"""Models with jumps: the default grid's accuracy and cost, and the joint fit."""

import time

import numpy as np

from lhdist.calibration.chains.forwards import Fallback
from lhdist.calibration.chains.reader import Reading
from lhdist.calibration.chains.selection import Filters
from lhdist.calibration.days import read_days
from lhdist.calibration.fit import fit_quotes
from lhdist.job.load import load_job
from tests.benchmarks.measure import race
from tests.defaults import MONTH, WEEK, default_job, errors, smiles
from tests.jumps import MODELS, jump_model, without_jumps
from tests.support import price_here

CASES = ([WEEK], []), ([1], []), ([5], []), ([], [MONTH]), ([], [0.5])


def against_exact(name=None, paths=500_000):
    """The worst errors at the default grid, in vol points, with one date in each job."""
    for each in [name] if name else MODELS:
        for dates in CASES:
            job = default_job(MODELS[each], smiles(MODELS[each], *dates), int(paths))
            labels = "; ".join(f"{kind} {label}" for kind, (_, label) in errors(job).items())
            yield f"{each}, {load_job(job).grid().size} steps: {labels}"


def cost():
    """The CPU time of 50,000 paths at the default grid, over that with the jumps' keys removed."""
    for name in ("spx", "calm", "crisis", "rough", "heston"):
        ratios = []
        for dates in (([MONTH, 1], []), ([], [0.25])):
            models = MODELS[name], without_jumps(MODELS[name])
            jobs = [default_job(model, smiles(model, *dates), 50_000) for model in models]
            with_jumps, plain = race(*(lambda job=job: price_here(job) for job in jobs), rounds=3)
            ratios.append(with_jumps / plain)
        yield f"{name}: {ratios[0]:.1f} for smiles of the spot, {ratios[1]:.1f} for a VIX smile"


def joint_fit(files, starts=10):
    """Fits of `jump-fit=SPX.csv,VIX.csv` up to a year, from the default start and random ones."""
    spx, vix = files.split(",")
    (day,) = read_days([spx], [vix], Reading(), Filters(max_expiry=1.01), Fallback())
    rng = np.random.default_rng(1)
    for number in range(1 + starts):
        low, high = [0.05, 0.1, -0.95, 0.5, 0.3, 0.05], [0.4, 0.8, -0.3, 4, 5, 0.8]
        hurst, nu, rho, *jumps = rng.uniform(low, high).tolist()
        start = jump_model(hurst, nu, rho, (0.04, 0.04), jumps) if number else None
        began = time.process_time()
        fit = fit_quotes(day.options.quotes, vix=day.vix.quotes, jumps=True, start=start)
        yield (
            f"{time.process_time() - began:.1f} s: {100 * fit.fit.rmse:.3f}, VIX "
            f"{100 * fit.vix.rmse:.2f}, futures {np.mean(fit.vix.future_errors**2) ** 0.5:.3f}; "
            + ", ".join(f"{name} {fit.parameters[name]:.3g}" for name in fit.free)
        )
