"""Whole runs of the command, by the wall clock, on the rough set in weekly steps."""

import subprocess
import time

import numpy as np

from lhdist.engine.chunk import simulate_chunk
from lhdist.engine.planning import make_plan
from lhdist.job.load import load_job
from lhdist.schemes.simulator import BLOCK
from tests.benchmarks.measure import race, run_job
from tests.benchmarks.stepper import ROUGH, bare_stepper
from tests.support import command, make_job

CALL = [{"type": "call", "expiry": 1, "strike": 100}]


def weekly(paths, keep_paths=False, **simulation):
    store = {"keep_paths": keep_paths}
    return make_job("rough", CALL, store=store, paths=paths, **{"step": "1/52"} | simulation)


def start_up():
    """`lhdist --help`, and a job of 1,000 paths into a store: medians of seven."""

    def help_seconds():
        started = time.perf_counter()
        subprocess.run(command("--help"), check=True, capture_output=True)
        return time.perf_counter() - started

    times = [(help_seconds(), run_job(weekly(1000, True), 1).seconds) for _ in range(7)]
    for name, each in zip(("--help", "tiny job"), np.transpose(times), strict=True):
        yield f"{name}: {np.median(each):.2f} s, from {each.min():.2f} to {each.max():.2f}"


def overhead():
    """A run against the bare stepper, and two workers against one: three rounds, and medians.

    A machine drifts between two long timings. So a run is set against its own chunks' CPU time,
    and a chunk races the bare stepper.
    """
    job, ratios = weekly(768 * BLOCK), []
    plan = make_plan(load_job(weekly(BLOCK)))
    bare, chunk = race(bare_stepper(ROUGH, blocks=1), lambda: simulate_chunk(plan, 0), rounds=200)
    yield f"a block with its prices takes {chunk / bare - 1:+.1%} over the bare stepper"
    for _ in range(3):
        one, two = run_job(job, 1), run_job(job, 2)
        ratios.append((one.seconds / one.in_chunks * chunk / bare, one.seconds / two.seconds))
        yield "; ".join(
            f"{name} {usage.seconds:.1f} s, for {usage.in_chunks:.1f} s of chunks"
            for name, usage in {"one worker": one, "two workers": two}.items()
        )
    over_bare, speed_up = np.median(ratios, axis=0)
    yield f"a run takes {over_bare - 1:+.1%} over the bare stepper"
    yield f"two workers are {speed_up:.2f} times as fast as one"


def keeping_paths():
    """Keeping five quantities monthly, against keeping nothing and observing only the expiry."""
    kept, unkept = (
        weekly(3_000_000, True, step="1/48", observe="1M"),
        weekly(3_000_000, step="1/48"),
    )
    ratios = []
    for _ in range(3):
        keeping, not_keeping = run_job(kept, 1), run_job(unkept, 1)
        ratios.append(keeping.seconds / not_keeping.seconds)
        yield f"kept: {keeping}; not kept: {not_keeping}"
    yield f"keeping adds {np.median(ratios) - 1:.0%}, as the median"


def ten_times_the_paths():
    """A million paths and ten million, on two workers."""
    small, large = (run_job(weekly(paths), 2) for paths in (1_000_000, 10_000_000))
    yield f"{small}; then {large}: {large.seconds / small.seconds:.1f} times the time"
