"""One bad worker neither ends a run nor holds it up. `benchmarks/stragglers.py` times this."""

import os
import signal
import time
from contextlib import closing
from types import SimpleNamespace

import pytest

from lhdist.errors import RunError
from lhdist.runtime import attempts, stragglers, task_queue, workers
from lhdist.runtime.connect import ClusterSpec, connect
from lhdist.runtime.map import ordered_map
from lhdist.runtime.tasks import KnownWorkers
from tests.runtime.faults import FAULTS, Sleep
from tests.runtime.processes import TIMEOUT, until


@pytest.fixture(scope="module")
def cluster():
    with connect(ClusterSpec(workers=2)) as client:
        list(ordered_map(client, Sleep(0), range(4)))  # so that its imports make no worker late
        yield client


@pytest.fixture
def victim(cluster, tmp_path, monkeypatch):
    """A worker's address and process ID, on a cluster where patience is short."""
    monkeypatch.setattr(stragglers, "SLACK_SECONDS", 0.5)
    monkeypatch.setattr(workers, "GRACE_SECONDS", 0.3)
    monkeypatch.setattr(attempts, "SURVEY_SECONDS", 0.1)
    monkeypatch.setattr(attempts, "STUCK_SECONDS", 0.2)
    address, pid = min(cluster.run(os.getpid).items())
    yield address, pid
    (tmp_path / "cure").touch()
    until(lambda: os.kill(pid, signal.SIGCONT) or not cluster.cluster.scheduler.tasks)
    time.sleep(0.1)  # a timer may still freeze it
    os.kill(pid, signal.SIGCONT)


@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_worker_is_overtaken_and_named(cluster, victim, tmp_path, caplog, fault):
    address, pid = victim
    task = Sleep(0.06, fault, pid, 6, tmp_path / "cure")
    assert list(ordered_map(cluster, task, range(30))) == list(range(30))
    [warning] = caplog.messages
    assert warning.startswith(f"Worker {address} ")


def test_a_worker_that_is_frozen_before_the_run_begins(cluster, victim, caplog):
    address, pid = victim
    os.kill(pid, signal.SIGSTOP)
    assert list(ordered_map(cluster, Sleep(0), range(30))) == list(range(30))
    assert [address in warning for warning in caplog.messages] == [True]


def test_results_that_wait_for_a_late_one_are_limited_only_by_memory(
    cluster, victim, tmp_path, monkeypatch
):
    taken = []

    def work(item):
        while item == 0 and not (tmp_path / "cure").exists():
            time.sleep(0.02)

    def release_when_full():
        if len(taken) >= 300 and not any(len(keys) > 2 for keys in cluster.processing().values()):
            (tmp_path / "cure").touch()

    monkeypatch.setattr(stragglers, "SLACK_SECONDS", 1000)
    monkeypatch.setattr(task_queue, "MAX_WAITING_BYTES", 300 * task_queue.TASK_BYTES)
    items = (taken.append(item) or item for item in range(10_000))
    with closing(ordered_map(cluster, work, items, watch=release_when_full)) as results:
        next(results)
    assert 300 <= len(taken) <= 400


def test_a_long_task_is_nobodys_fault(cluster, victim, caplog):
    assert list(ordered_map(cluster, time.sleep, [0, 0, 0, 1.2])) == [None] * 4
    assert not caplog.messages


def test_a_minority_that_fails_its_checks_is_left_out(cluster, victim, caplog):
    address, pid = victim

    def check():
        if os.getpid() == pid:
            raise RunError("it does not see the store.")

    assert pid not in set(ordered_map(cluster, lambda _: os.getpid(), range(20), check))
    assert [address in warning for warning in caplog.messages] == [True]


def test_the_user_is_told_when_no_worker_can_take_over(
    cluster, victim, tmp_path, caplog, monkeypatch
):
    def work(item):
        while item == 5 and not (tmp_path / "cure").exists():
            time.sleep(0.02)

    def give_up():
        if caplog.messages or time.monotonic() > deadline:
            raise KeyboardInterrupt

    deadline = time.monotonic() + TIMEOUT
    monkeypatch.setattr(stragglers, "SLACK_SECONDS", 0.05)
    monkeypatch.setattr(task_queue, "QUIET_SECONDS", 0.5)
    with pytest.raises(KeyboardInterrupt):
        list(ordered_map(cluster, work, range(6), watch=give_up))
    assert "The run is waiting for worker tcp://" in caplog.messages[0]


def test_a_larger_task_is_no_sign_of_a_slow_worker(cluster, caplog):
    items = [SimpleNamespace(task_size=size) for size in [1] * 60 + [20] * 8]
    known, work = KnownWorkers(), lambda item: time.sleep(0.02 * item.task_size)
    assert len(list(ordered_map(cluster, work, items, known=known))) == len(items)
    assert not known.blamed
    assert not caplog.records


@pytest.mark.filterwarnings("error:Sending large graph")
def test_large_items_draw_no_warning_from_dask(cluster):
    assert list(ordered_map(cluster, len, [bytes(6_000_000)] * 2)) == [6_000_000] * 2
