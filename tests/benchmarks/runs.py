"""Whole runs of the command, by the wall clock, on the rough set in weekly steps."""

import subprocess
import time

import numpy as np

from lhdist.engine.plan import simulate_chunk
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
    """A run against the bare stepper, and two workers against one, at two lengths.

    A shared machine's speed drifts between two long timings. So a run's time is divided by the CPU
    time of its own chunks, and a chunk is timed in turns with the bare stepper.
    """
    plan = make_plan(load_job(weekly(BLOCK)))
    bare, chunk = race(bare_stepper(ROUGH, blocks=1), lambda: simulate_chunk(plan, 0), rounds=200)
    yield f"a block with its prices takes {chunk / bare - 1:+.1%} over the bare stepper"
    for blocks in (768, 3072):
        one, two = (run_job(weekly(blocks * BLOCK), workers) for workers in (1, 2))
        extra = one.seconds / one.in_chunks * chunk / bare - 1
        yield f"one worker: {one.seconds:.1f} s, {extra:+.1%} over the bare stepper"
        yield (
            f"two workers: {two.seconds:.1f} s, {one.seconds / two.seconds:.2f} times as fast, "
            f"with chunks that took {two.in_chunks / one.in_chunks - 1:+.1%} CPU"
        )


def two_workers(length=60, rounds=3):
    """Two workers against one, on a run that takes one worker a minute: medians of three.

    Two busy cores may each be slower than one alone. The second ratio leaves that out, by dividing
    each run's time by the CPU time of its own chunks.
    """
    plan = make_plan(load_job(weekly(BLOCK)))
    (block,) = race(lambda: simulate_chunk(plan, 0), rounds=100)
    job = weekly(BLOCK * round(length / block))
    runs = [[run_job(job, workers) for workers in (1, 2)] for _ in range(rounds)]
    seconds, in_chunks = np.transpose([[(u.seconds, u.in_chunks) for u in pair] for pair in runs])
    yield "one worker: {:.1f} s, two workers: {:.1f} s".format(*np.median(seconds, axis=1))
    for name, (one, two) in {
        "by the clock": seconds,
        "at equal cores": seconds / in_chunks,
    }.items():
        yield f"{name}: {np.median(one / two):.2f} times as fast"
    outside = np.median(seconds - in_chunks / [[1], [2]], axis=1)
    yield "time outside the chunks: {:.1f} s with one worker, {:.1f} s with two".format(*outside)


def keeping_paths():
    """Keeping five quantities monthly, against keeping none: medians of three."""
    paths, monthly = 3_000_000, {"step": "1/48", "observe": "1M"}
    jobs = weekly(paths, True, **monthly), weekly(paths, **monthly), weekly(paths, step="1/48")
    seconds = np.array([[run_job(job, 1).seconds for job in jobs] for _ in range(3)])
    same_job, expiry_only = np.median(seconds[:, :1] / seconds[:, 1:], axis=0) - 1
    yield f"kept: {np.median(seconds[:, 0]):.1f} s"
    yield f"that is {same_job:+.0%} over the same job with keep_paths = false"
    yield f"and {expiry_only:+.0%} over a job that also observes nothing but the expiry"


def ten_times_the_paths():
    """A million paths and ten million, on two workers."""
    small, large = (run_job(weekly(paths), 2) for paths in (1_000_000, 10_000_000))
    yield f"{small}; then {large}: {large.seconds / small.seconds:.1f} times the time"
