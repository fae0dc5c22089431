"""The cost of a year of scenarios, and each contract's best sample for them."""

import time
from operator import attrgetter
from pathlib import Path
from unittest.mock import patch

import numpy as np

import lhdist
from lhdist.risk.samplers import SamplerChoice

JOBS = Path(__file__).parents[2] / "jobs"
DESK, HISTORY = JOBS / "desk.toml", JOBS / "day/history.csv"

_FIXED = {"expiry": 1, "strike": 100, "fixings": 12}
_NOTE = {"type": "autocallable", "expiry": 2, "strike": 100, "fixings": 8, "coupon": 0.02}
_NOTE |= {"autocall_barrier": 100, "coupon_barrier": 80, "barrier": 65}
_ON_SPOT = {"type": "cliquet", "expiry": 1, "fixings": 1}  # so that the spot is simulated
CONTRACTS = {
    "call": {"type": "call", "expiry": 1, "strike": 100},
    "digital": {"type": "digital_put", "expiry": 1, "strike": 90},
    "asian": {"type": "asian_call"} | _FIXED,
    "barrier": {"type": "barrier_call", "barrier": 120, "direction": "up", "knock": "out"} | _FIXED,
    "autocallable": _NOTE,
    "with memory": _NOTE | {"memory": True},
    "watched": _NOTE | {"monitoring": "continuous"},
}


def against_runs(paths=16_384):
    """The CPU time of 250 scenarios of the desk, in runs of its prices alone on the same paths."""
    settings = {"simulation.paths": paths, "simulation.self_check": False}
    lhdist.run(DESK, overrides=settings | {"simulation.paths": 2}, workers=0)  # imports and set-up
    run = _timed(lhdist.run, DESK, overrides=settings, workers=0)
    year = _timed(lhdist.scenarios, DESK, history=HISTORY, overrides=settings, workers=0)
    for part, one, every in zip(("in all", "on the paths"), run, year, strict=True):
        print(
            f"{part}: one run {one:.1f} s, 250 scenarios {every:.1f} s, or {every / one:.0f} runs"
        )


def samples(count=100):
    """Each contract's variance times time with smoothed flows, over that with plain ones."""
    model = lhdist.exact(DESK).attrs["job"]["model"]
    for name, contract in CONTRACTS.items():
        job = {
            "model": model,
            "instrument": [contract, _ON_SPOT],
            "simulation": {"paths": 8192, "seed": 1},
        }
        figures = []
        for size in (0.01, 0.1):
            moves = {"spot": np.linspace(-size, size, count), "vol": size / 2}
            plain, smoothed = (_cost(job, kind, moves) for kind in ("plain", "smoothed"))
            figures.append(
                f"{smoothed.prod() / plain.prod():.2f} (time {smoothed[1] / plain[1]:.1f})"
            )
        print(f"{name:13} moves of 1%: {figures[0]}, of 10%: {figures[1]}")


def _cost(job, kind, moves):
    with patch.object(SamplerChoice, "__call__", attrgetter(kind)):
        found = lhdist.scenarios(job, workers=0, **moves)
    variance = np.square(found["pnl_stderr"].data[:, 0]).mean()
    return np.array([variance, found.attrs["diagnostics"]["cpu_seconds"]])


def _timed(function, *arguments, **options):
    started = time.process_time()
    result = function(*arguments, **options)
    return time.process_time() - started, result.attrs["diagnostics"]["cpu_seconds"]
