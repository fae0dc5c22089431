"""How busy 1,000 workers stay: `python -m tests.benchmarks.ceiling [SECONDS [JOB ...]]`.

A `dask scheduler` with its default settings has four processes of 250 threads. The client is real,
and so are the messages and the stores. In place of computing, a thread sleeps for the CPU time that
one real call took, and returns that call's result. Each job has SECONDS of work for each thread.
"""

import sys
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil

import lhdist
from lhdist.engine import finishing, scenario, task
from lhdist.engine.accumulator import Accumulator
from lhdist.engine.plan import simulate_chunk
from lhdist.engine.resume import describe_run, settled
from lhdist.job.load import load_job
from lhdist.runtime.connect import ClusterSpec, connect
from lhdist.schemes.simulator import BLOCK
from tests.runtime.processes import Processes, until
from tests.support import make_job

PROCESSES, THREADS = 4, 250
SLEPT = []  # on a worker: the stage, the start and the length of each sleep


def calls(expiries, strikes):
    listed = np.linspace(70, 130, strikes).tolist()
    return [{"type": "call", "expiry": f"{n + 1}W", "strike": listed} for n in range(expiries)]


def weekly(book, **settings):
    return make_job("set1", book, store={"keep_paths": False}, step="1/52", **settings)


GRID = {"rho": np.linspace(-0.9, 0, 40).tolist(), "vol_of_vol": np.linspace(0.1, 0.4, 25).tolist()}
YEAR = [{"type": "call", "expiry": 1, "strike": [90, 100, 110]}]
JOBS = {
    "book": weekly(calls(50, 200)),
    "sweep": weekly(YEAR) | {"sweep": GRID},
    "greeks": weekly(calls(10, 10) + YEAR, greeks=True),
}


class Unadded(np.ndarray):
    """Sums that take no time to add, since that is part of the workers' own work."""

    def __add__(self, other):
        return self


def timed(function, *arguments):
    started = time.thread_time()
    return function(*arguments), time.thread_time() - started


def real_calls(job):
    """The result and the CPU time of planning a scenario, simulating a block and pricing."""
    first = settled(load_job(job)).scenarios()[0]
    for _ in range(2):  # The first round imports what it needs.
        first = first.replace({"model.v0": 1.01 * first.model.v0})
        planned = timed(scenario.plan_run, first, ())
        plan = planned[0].plan.resized(chunk_paths=BLOCK)
        block = timed(simulate_chunk, plan, 0)
        (totals := Accumulator(plan)).add(0, block[0][1])
        priced = timed(finishing.FinishTask(first, totals, None, None, True).run)
    return {"plan": planned, "block": block, "price": priced}


def sleep_in_place_of(real):
    """Replace a worker's computations."""

    def sleep(stage, times=1):
        result, seconds = real[stage]
        SLEPT.append((stage, time.time(), times * seconds))
        time.sleep(times * seconds)
        return result

    def simulate(plan, chunk):
        rows = plan.layout.rows(chunk)
        _, record = sleep("block", len(rows) / BLOCK)
        spans = np.array([[rows.start // BLOCK, plan.layout.chunk_paths // BLOCK]])
        return {}, replace(record, spans=spans, sums=record.sums.view(Unadded))

    def plan_run(job, custom):
        plan = sleep("plan").plan
        return scenario.Planned(plan, describe_run(job, plan, custom))

    SLEPT.clear()
    task.simulate_chunk, scenario.plan_run = simulate, plan_run
    finishing.FinishTask.run = lambda _: sleep("price")


def sleeps():
    return SLEPT


def measure(client, scheduler, name, seconds, folder):
    job, threads = JOBS[name], PROCESSES * THREADS
    scenarios, block_seconds = len(load_job(job).scenarios()), real_calls(job)["block"][1]
    paths = BLOCK * round(seconds * threads / scenarios / block_seconds)
    job = job | {"simulation": job["simulation"] | {"paths": paths}}
    real = real_calls(job)
    real["block"] = real["block"][0], block_seconds
    client.run(sleep_in_place_of, real)

    def clocks():
        return np.array([time.time(), time.process_time(), sum(scheduler.cpu_times()[:2])])

    before = clocks()
    lhdist.run(job, folder / name if name == "sweep" else None, client=client)
    wall, own, schedulers = clocks() - before
    slept = [each for found in client.run(sleeps).values() for each in found]
    starts, lengths = np.array([each[1:] for each in slept if each[0] == "block"]).T
    ends = starts + lengths
    span = ends.max() - starts.min()
    low, high = starts.min() + span / 4, ends.max() - span / 4
    middle = (ends.clip(low, high) - starts.clip(low, high)).sum() / (high - low)
    work = scenarios * paths / BLOCK * block_seconds  # A second copy of a task doesn't count.
    repeated = 1 - work / lengths.sum()
    print(
        f"{name}: {scenarios * paths:.2g} paths in {wall:.0f} s, of which {span:.0f} s simulating. "
        f"Busy: {work / wall / threads:.0%} of the run, {work / span / threads:.0%} of the "
        f"simulating, {middle * (1 - repeated) / threads:.0%} of its middle half. Repeated: "
        f"{repeated:.0%}. CPU: client {own:.0f} s, scheduler {schedulers:.0f} s.",
        flush=True,
    )


def main(seconds=120, *names):
    warnings.simplefilter("ignore", lhdist.AccuracyWarning)
    with tempfile.TemporaryDirectory() as folder, Processes(Path(folder)) as processes:
        quiet = {"DASK_LOGGING__DISTRIBUTED": "critical", "OPENBLAS_NUM_THREADS": "1"}
        # Dask's profiler would sample each of the threads 100 times a second.
        quiet["DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED"] = "False"
        scheduler = processes.scheduler(quiet)
        for _ in range(PROCESSES):
            processes.worker(scheduler.address, THREADS, quiet)
        with connect(ClusterSpec(scheduler=scheduler.address)) as client:
            until(lambda: len(client.nthreads()) == PROCESSES)
            for name in names or JOBS:
                measure(client, psutil.Process(scheduler.pid), name, float(seconds), Path(folder))


if __name__ == "__main__":
    from tests.benchmarks import ceiling  # Dask would send the workers copies of `__main__`.

    ceiling.main(*sys.argv[1:])
