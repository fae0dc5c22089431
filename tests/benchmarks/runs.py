"""Whole runs of the command, by the wall clock, on the rough set in weekly steps."""

import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from lhdist.schemes.simulator import BLOCK
from tests.benchmarks.measure import race, run_job
from tests.benchmarks.stepper import ROUGH, bare_stepper
from tests.support import command, make_job

CALL = [{"type": "call", "expiry": 1, "strike": 100}]


def weekly(paths, keep_paths=False, **simulation):
    store = {"keep_paths": keep_paths}
    return make_job("rough", CALL, store=store, paths=paths, **{"step": "1/52"} | simulation)


def start_up():
    """`lhdist --help`, a job of 1,000 paths, and its libraries' imports alone: medians of five."""
    libraries = "import dask.array, distributed, pydantic, scipy.linalg, typer, xarray, zarr"

    def seconds(*arguments):
        started = time.perf_counter()
        subprocess.run(arguments, check=True, capture_output=True)
        return time.perf_counter() - started

    times = [
        (
            seconds(*command("--help")),
            run_job(weekly(1000, True), 1).seconds,
            seconds(sys.executable, "-c", libraries),
        )
        for _ in range(5)
    ]
    yield "--help {:.2f} s, tiny job {:.1f} s, imports {:.1f} s".format(*np.median(times, axis=0))


def overhead():
    """A run against the bare stepper, and two workers against one."""
    blocks = 600

    def bare(processes):
        """The time of the stepper alone, with the blocks shared among the processes."""
        with ProcessPoolExecutor(processes) as pool:
            return max(pool.map(_bare_seconds, [blocks // processes] * processes))

    alone, one = bare(1), run_job(weekly(blocks * BLOCK), 1).seconds
    yield f"one worker {one:.1f} s against {alone:.1f} s bare: {one / alone - 1:+.1%}"
    two, pair = run_job(weekly(blocks * BLOCK), 2).seconds, bare(2)
    yield f"two workers {two:.1f} s: {one / two:.2f} times as fast; bare, {alone / pair:.2f} times"


def _bare_seconds(blocks):
    return race(bare_stepper(ROUGH, blocks=blocks), rounds=1)[0]


def keeping_paths():
    """Keeping five quantities monthly, against keeping nothing and observing only the expiry."""
    paths = 3_000_000
    jobs = weekly(paths, True, step="1/48", observe="1M"), weekly(paths, step="1/48")
    kept, unkept = (run_job(job, 1) for job in jobs)
    same_grid = run_job(weekly(paths, step="1/48", observe="1M"), 1)
    yield f"kept: {kept}"
    for name, usage in {"not kept": unkept, "observed monthly but not kept": same_grid}.items():
        yield f"{name}: {usage}; keeping adds {kept.seconds / usage.seconds - 1:.0%}"


def ten_times_the_paths():
    """A million paths and ten million, on two workers."""
    small, large = (run_job(weekly(paths), 2) for paths in (1_000_000, 10_000_000))
    yield f"{small}; then {large}: {large.seconds / small.seconds:.1f} times the time"
