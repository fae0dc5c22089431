"""The CPU time that each scheme needs for a given accuracy."""

from functools import partial

import numpy as np

import lhdist
from lhdist.engine.planning import make_plan
from lhdist.engine.task import simulate_chunk
from lhdist.job.load import load_job
from lhdist.schemes.simulator import BLOCK
from tests.benchmarks.measure import race
from tests.support import make_job, price_here

TOLERANCE = 0.02  # vol points
SMILE = [
    {"type": "put", "expiry": 1, "strike": [70, 85]},
    {"type": "call", "expiry": 1, "strike": [100, 115, 130]},
]
LADDERS = {
    "clp": [4, 5, 6, 7, 8, 12],
    "ivi": [48, 96, 112, 128, 160],
    "euler-implicit": [3072],
    "euler": [3456],  # about the fewest at which it is stable
}


def time_to_tolerance():
    """CPU time for the one-year rough smile to 0.02 vol points, as root mean square error.

    A pilot run at each step count gives each strike's bias and noise, and so the paths needed.
    Then all the step counts race for the cost of a path. Where the bias alone is too large, the
    time at zero bias is a lower bound, since more steps cost more.
    """
    exact = lhdist.exact(make_job("rough", SMILE))["implied_vol"]
    cases = [(scheme, steps) for scheme, ladder in LADDERS.items() for steps in ladder]
    costs = race(*(one_block(*case) for case in cases), rounds=15) / BLOCK
    times, bounds = {}, {}
    for (scheme, steps), cost in zip(cases, costs, strict=True):
        paths = 50_000 if "euler" in scheme else int(min(2.5e8 / steps, 8e6))
        prices = price_here(smile(scheme, steps, paths))
        bias = 100 * abs(prices["implied_vol"] - exact).to_numpy()
        noise = 100 * prices["implied_vol_stderr"].to_numpy()
        bounds[scheme] = cost * paths * (noise.max() / TOLERANCE) ** 2
        verdict = "too biased"
        if bias.max() < TOLERANCE:
            seconds = cost * paths * (noise**2 / (TOLERANCE**2 - bias**2)).max()
            times[scheme], verdict = min(seconds, times.get(scheme, np.inf)), f"{seconds:.3g} s"
        worst = f"{bias.max():.3f} ± {noise[bias.argmax()]:.3f}"
        yield f"{scheme}, {steps} steps: {1e9 * cost:,.0f} ns a path, bias {worst}, {verdict}"
    ours = times["clp"]
    for scheme in list(LADDERS)[1:]:
        least = times.get(scheme, bounds[scheme])
        qualifier = "" if scheme in times else "more than "
        yield f"{scheme} takes {qualifier}{least / ours:.1f} times clp's {ours:.3g} s"


def smile(scheme, steps, paths):
    store = {"keep_paths": False}
    return make_job("rough", SMILE, store=store, scheme=scheme, step=1 / steps, paths=paths)


def one_block(scheme, steps):
    return partial(simulate_chunk, make_plan(load_job(smile(scheme, steps, BLOCK))), 0)
