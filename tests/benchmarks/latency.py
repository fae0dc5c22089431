"""The time to a Greek, and to a small job's prices, against release 0.3.0. The two take turns."""

import subprocess
import sys

import numpy as np

from tests.benchmarks.measure import scratch
from tests.benchmarks.release import ROOT, compare_times, released_source
from tests.defaults import MONTH, WEEK, smiles
from tests.reference import EXACT
from tests.support import write_job

COMMIT = "7f7188f"

DESK_GREEK = """
import sys, time
from lhdist.engine.planning import make_plan
from lhdist.job.load import load_job
name, seed = sys.argv[1], int(sys.argv[2])
plan = make_plan(load_job("jobs/desk.toml", {"simulation.greeks": [name], "simulation.seed": seed}))
started = time.process_time()
sums = sum(plan.book.sums(plan.simulate(block)[1]) for block in range(2))
print(time.process_time() - started, plan.book.estimate(sums)[name].total_stderr ** 2)
"""

LATER_RUNS = """
import sys, time, lhdist
if __name__ == "__main__":
    for run in range(6):
        started, cpu = time.perf_counter(), time.process_time()
        lhdist.run(sys.argv[1], overrides={"model.v0": 0.02 + run / 10_000})
        if run:
            print(time.perf_counter() - started, time.process_time() - cpu)
"""


def numbers_from(source, script, *arguments):
    """Return the table of numbers that a script prints when it is run on a source."""
    command = [sys.executable, "-W", "ignore", "-c", script, *map(str, arguments)]
    return np.loadtxt(subprocess.check_output(command, cwd=source, text=True).splitlines())


def desk_greeks():
    """CPU time to a given error in one Greek of `jobs/desk.toml` (target: 10 times less).

    That is the CPU time of 16,384 paths, without setting up, times the variance of the book's
    total. Each is a mean over three seeds.
    """
    with released_source(COMMIT) as release:
        for name in ("vega", "time_decay"):
            runs = [
                [numbers_from(each, DESK_GREEK, name, seed) for each in (release, ROOT)]
                for seed in (1, 2, 3)
            ]
            cpu, variance = np.divide(*np.mean(runs, axis=0))
            yield (
                f"{name}: {variance:.1f} times less variance at {1 / cpu:.2f} times the CPU, so "
                f"{cpu * variance:.1f} times less time"
            )


def small_job():
    """A small job at the defaults, as a whole command, and run again in Python (target: 0.15 s).

    It is the rough equity surface of `accuracy` on 8,192 paths. In Python, each run after the first
    has another v0, so that it must set up afresh.
    """
    model = EXACT["rough"]["model"]
    job = {"model": model, "simulation": {"paths": 8192, "seed": 1}}
    job["instrument"] = smiles(model, [WEEK, MONTH, 1.0])
    with scratch() as folder, released_source(COMMIT) as release:
        file = write_job(folder / "job.toml", job)
        yield from compare_times(["run", file], 3, COMMIT)
        for name, source in (("the release", release), ("today", ROOT)):
            wall, cpu = np.median(numbers_from(source, LATER_RUNS, file), axis=0)
            yield f"a later lhdist.run, {name}: {wall:.2f} s, with {cpu:.2f} s of the caller's CPU"
