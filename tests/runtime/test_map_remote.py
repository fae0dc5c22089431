"""`ordered_map` on a scheduler that others started, where workers come, go and differ."""

import os
import shutil
import signal
import time

import dask
import pytest
import threadpoolctl

from lhdist.errors import RunError
from lhdist.runtime import monitor
from lhdist.runtime.connect import ClusterSpec, connect
from lhdist.runtime.map import ordered_map
from tests.runtime.processes import ROOT, Processes, until

ABANDONED = """
import sys, time
from lhdist.runtime.connect import ClusterSpec, connect
from lhdist.runtime.map import ordered_map
with connect(ClusterSpec(scheduler=sys.argv[1])) as client:
    next(ordered_map(client, time.sleep, [1000]))
"""


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as started:
        yield started


@pytest.fixture
def scheduler(processes):
    """A scheduler needs no lhdist."""
    return processes.scheduler(env=processes.without_lhdist())


@pytest.fixture
def client(scheduler):
    with connect(ClusterSpec(scheduler=scheduler.address)) as connected:
        yield connected


def test_a_worker_with_other_versions_is_named_with_the_differences(processes, scheduler, client):
    other = processes.folder / "other"
    shutil.copytree(ROOT / "lhdist", other / "lhdist")
    with open(other / "lhdist/version.py", "a") as file:
        file.write("import numpy\nnumpy.__version__ = '2.0.99'\n")
    processes.worker(scheduler.address, env={"PYTHONPATH": str(other)})
    message = r"Worker tcp://\S+ can't take part: it has lhdist .*source.* NumPy 2\.0\.99 where"
    items = iter([0])
    with pytest.raises(RunError, match=message):
        next(ordered_map(client, abs, items))
    assert list(items) == [0]


def test_a_run_goes_on_without_a_late_worker_that_fails_its_checks(
    processes, scheduler, client, caplog
):
    good = processes.worker(scheduler.address)
    with dask.config.set({"lhdist.wait": 2}):
        until(client.nthreads)
        results = ordered_map(
            client, lambda i: time.sleep(0.005) or (i, os.getpid()), range(100_000)
        )
        assert next(results) == (0, good.pid)
    processes.worker(scheduler.address, env=processes.without_lhdist())
    item = 1
    after_warning = 0
    while after_warning < 120:
        assert next(results) == (item, good.pid)
        item += 1
        after_warning += bool(caplog.records)
    [warning] = caplog.messages
    assert "can't import lhdist" in warning

    processes.kill(good)
    with pytest.raises(RunError, match=r"No usable worker is left.*can't import lhdist"):
        list(results)


def test_blas_has_one_thread_in_tasks_only(processes, scheduler, client):
    def blas_threads(_=None):
        import scipy.linalg  # noqa: F401

        time.sleep(0.01)
        return {pool["num_threads"] for pool in threadpoolctl.threadpool_info()}

    processes.worker(scheduler.address, threads=3, env={"OPENBLAS_NUM_THREADS": "2"})
    assert list(ordered_map(client, blas_threads, range(20))) == [{1}] * 20
    assert list(client.run(blas_threads).values()) == [{min(2, dask.system.CPU_COUNT)}]


def test_a_killed_client_leaves_nothing_on_the_scheduler(processes, scheduler, client):
    def plugins(dask_scheduler):
        names = [*dask_scheduler.plugins, *dask_scheduler.worker_plugins]
        return sum(name.startswith("lhdist") for name in names)

    processes.worker(scheduler.address)
    script = processes.python("-c", ABANDONED, scheduler.address)
    until(lambda: client.run_on_scheduler(plugins) == 2)
    processes.kill(script)
    assert until(lambda: client.run_on_scheduler(plugins) == 0)


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM, signal.SIGSTOP])
def test_a_lost_scheduler_is_one_message(processes, scheduler, client, number, monkeypatch):
    def items():
        yield 0
        scheduler.send_signal(number)
        if number == signal.SIGSTOP:
            monkeypatch.setattr(monitor, "SILENCE_SECONDS", 1.5)

    processes.worker(scheduler.address)
    with pytest.raises(RunError, match=f"scheduler at {scheduler.address} was lost"):
        next(ordered_map(client, abs, items()))
