"""The cost of one bad worker: `python -m tests.benchmarks.stragglers [SECONDS [TASKS]]`.

A `dask scheduler` with its default settings has two good workers and a third that goes wrong, from
the start, midway or on one of the last three tasks. Tasks sleep, so the machine's cores don't
matter. Each time runs from connecting to disconnecting, and is compared with the two good workers'.
"""

import logging
import signal
import sys
import tempfile
import time
from logging.handlers import BufferingHandler
from pathlib import Path

from lhdist.runtime.connect import ClusterSpec, connect
from lhdist.runtime.map import ordered_map
from tests.runtime.faults import FAULTS, Sleep
from tests.runtime.processes import Processes, until


def timed(address, task, count):
    started = time.monotonic()
    with connect(ClusterSpec(scheduler=address)) as client:
        assert list(ordered_map(client, task, range(count))) == list(range(count))
    return time.monotonic() - started


def wait_for_workers(address, count):
    """Return the workers' addresses by process ID, once each has imported what a task needs."""

    def pid():
        import os

        import tests.runtime.faults  # noqa: F401

        return os.getpid()

    with connect(ClusterSpec(scheduler=address)) as client:
        until(lambda: len(client.nthreads()) == count)
        return {found: worker for worker, found in client.run(pid).items()}


def main(seconds=0.5, count=60):
    count, warnings = int(count), BufferingHandler(1000)
    logging.getLogger("lhdist").addHandler(warnings)
    with tempfile.TemporaryDirectory() as folder, Processes(Path(folder)) as processes:
        quiet = {"DASK_LOGGING__DISTRIBUTED": "critical"}
        address = processes.scheduler(quiet).address
        for _ in range(2):
            processes.worker(address, env=quiet)
        wait_for_workers(address, 2)
        print(f"two good workers: {timed(address, Sleep(seconds), count):.1f} s", flush=True)
        for fault in FAULTS:
            for moment, start in {"start": 0, "midway": count // 2, "end": count - 3}.items():
                victim = processes.worker(address, env=quiet)
                name = wait_for_workers(address, 3)[victim.pid]
                if (fault, moment) == ("frozen", "start"):
                    victim.send_signal(signal.SIGSTOP)
                task = Sleep(seconds, fault, victim.pid, start, Path(folder, "never"))
                took = timed(address, task, count)
                messages = [record.getMessage() for record in warnings.buffer]
                named = [name in message for message in messages]
                print(
                    f"{fault}, {moment}: {took:.1f} s, warnings that name it: {named}", flush=True
                )
                warnings.flush()
                processes.kill(victim)
                wait_for_workers(address, 2)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
