"""Clocks and memory gauges."""

import subprocess
import tempfile
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

import lhdist
from tests.support import command, write_job


def race(*contestants, rounds=5):
    """Each function's median CPU time. They take turns, so that drift hits them alike."""
    times = np.empty((rounds, len(contestants)))
    for index in np.ndindex(times.shape):
        started = time.process_time()
        contestants[index[1]]()
        times[index] = time.process_time() - started
    return np.median(times, axis=0)


@dataclass
class Usage:
    """A command's wall time, and memory in MB: the client's over time, and the workers' peak."""

    seconds: float
    client: list
    worker: float
    in_chunks: float = np.nan  # seconds of CPU

    def __str__(self):
        return (
            f"{self.seconds:.1f} s, client {max(self.client):.0f} MB, worker {self.worker:.0f} MB"
        )


def run_command(*arguments):
    client, worker, started = [0.0], 0.0, time.perf_counter()
    with tempfile.TemporaryFile() as errors:
        process = psutil.Popen(command(*arguments), stdout=subprocess.DEVNULL, stderr=errors)
        while process.returncode is None:
            with suppress(psutil.TimeoutExpired):
                process.wait(0.25)
            with suppress(psutil.Error, OSError, StopIteration):
                client.append(_peak(process))
                worker = max([worker, *map(_peak, process.children(recursive=True))])
        errors.seek(0)
        assert process.returncode == 0, errors.read().decode()
    return Usage(time.perf_counter() - started, client, worker)


def _peak(process):
    """The most resident memory that the process has had, from Linux's own high-water mark."""
    lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) * 1024 / 1e6


@contextmanager
def scratch():
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


def run_job(job, workers):
    with scratch() as folder:
        file = write_job(folder / "job.toml", job)
        usage = run_command("run", file, "--out", folder / "store", "--workers", workers)
        usage.in_chunks = lhdist.info(folder / "store").attrs["diagnostics"]["cpu_seconds"]
        return usage
