"""The accuracy of the default scheme and grid."""

import numpy as np

from lhdist.job.load import load_job
from tests.defaults import DAY, LIMITS, MONTH, WEEK, default_job, errors, random_model, smiles
from tests.reference import EXACT
from tests.support import price_here

MODELS, PATHS = 30, 1_000_000
EXPIRIES = (DAY, WEEK, MONTH, 0.5, 1, 2, 5)
VIX_DATES = (WEEK, MONTH, 0.25, 0.5, 1, 2)
BOOKS = (
    ((DAY, WEEK, MONTH, 0.5, 2), (MONTH, 0.5)),
    ((WEEK, 0.25, 1, 5), (WEEK, 1)),
    ((DAY, MONTH, 1, 2), (0.25, 2)),
)
PATH_DEPENDENT = [
    {"type": "asian_call", "expiry": 1, "strike": [100, 105], "fixings": "1M"},
    {"type": "barrier_put", "expiry": 0.25, "strike": 100, "monitoring": "1W"}
    | {"barrier": 90, "direction": "down", "knock": "in"},
    {"type": "forward_start_call", "start": 1, "expiry": 1 + WEEK, "strike": [0.98, 1, 1.01]},
    {"type": "variance_call", "expiry": 0.5, "strike": 0.04},
    {"type": "variance_call", "expiry": 0.25, "strike": 0.04, "fixings": "1W"},
]


def against_exact(numbers=range(MODELS)):
    """Errors beyond three standard errors of 1,000,000 paths, on random models.

    Each model prices one equity expiry alone, one VIX date alone, and a book with many dates.
    """
    worst, misses = dict.fromkeys(LIMITS, 0.0), []
    for number in numbers:
        model = random_model(number)
        cases = {
            "one expiry": ([EXPIRIES[number % len(EXPIRIES)]], []),
            "one VIX date": ([], [VIX_DATES[(number + number // 6) % len(VIX_DATES)]]),
            "book": BOOKS[number // 3 % len(BOOKS)],
        }
        yield f"model {number}: H {model['hurst']:.2f}, ν {model['vol_of_vol']:.2f}"
        for name, dates in cases.items():
            job = default_job(model, smiles(model, *dates), PATHS)
            found = errors(job)
            labels = "; ".join(f"{kind} {label}" for kind, (_, label) in found.items())
            yield f"  {name}, {load_job(job).grid().size} steps: {labels}"
            for kind, (excess, label) in found.items():
                worst[kind] = max(worst[kind], excess)
                if excess > LIMITS[kind]:
                    misses.append(f"model {number}, {name}, {kind}: {label}")
    for kind, excess in worst.items():
        yield f"worst {kind}: {excess:.3f}, against a limit of {LIMITS[kind]}"
    yield f"misses: {'; '.join(misses) or 'none'}"


def side_by_side():
    """The worst error of each scheme and grid on the `rough` set, with 1,000,000 paths."""
    model = EXACT["rough"]["model"]
    for dates in (([WEEK], []), ([1], []), ([], [MONTH])):
        job = default_job(model, smiles(model, *dates), PATHS)
        counts = load_job(job).grid().size
        weekly = {"step": 1 / 52}
        same = {} if dates[1] else {"step": dates[0][0] / counts}
        for scheme, grid in (("clp", weekly), ("clp-relaxed", weekly), ("clp", same), (None, {})):
            settings = job["simulation"] | grid | ({"scheme": scheme} if scheme else {})
            variant = job | {"simulation": settings}
            labels = "; ".join(f"{kind} {label}" for kind, (_, label) in errors(variant).items())
            yield f"{scheme or 'default'}, {load_job(variant).grid().size} steps: {labels}"


def against_finer_grid(numbers=range(3), paths=200_000):
    """Path-dependent prices, each alone in its job, against a grid eight times finer."""
    for number in numbers:
        for terms in PATH_DEPENDENT:
            job = default_job(random_model(number), [terms], paths)
            finer = job | {"simulation": job["simulation"] | {"refine": 8, "seed": 2}}
            coarse, fine = price_here(job), price_here(finer)
            gap = (coarse["price"] - fine["price"]).values
            scores = gap / np.hypot(coarse["stderr"], fine["stderr"]).values
            row = abs(scores).argmax()
            yield (
                f"model {number}, {terms['type']}, {load_job(job).grid().size} steps: "
                f"{gap[row] / fine['price'].values[row]:+.2%}, {scores[row]:+.1f} standard errors"
            )
