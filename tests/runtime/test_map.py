"""`ordered_map` on a local cluster: order, laziness, failures and stopping."""

import gc
import itertools
import os
import signal
import sys
import threading
import time
from collections import Counter

import pytest

from lhdist.errors import InputError, RunError
from lhdist.runtime.connect import ClusterSpec, connect
from lhdist.runtime.fingerprint import source_digest
from lhdist.runtime.map import ordered_map
from lhdist.runtime.tasks import WAIT
from tests.runtime.processes import until


@pytest.fixture(scope="module")
def cluster():
    with connect(ClusterSpec(workers=2)) as client:
        yield client


@pytest.fixture
def client(cluster):
    """Afterwards, nothing of the run is left on the cluster."""
    until(lambda: len(cluster.nthreads()) == 2)
    yield cluster
    scheduler = cluster.cluster.scheduler
    until(lambda: not scheduler.tasks and not cluster.futures)
    names = [*scheduler.plugins, *scheduler.worker_plugins]
    assert not [name for name in names if name.startswith("lhdist")]


def test_results_keep_their_order_and_both_workers_share_the_work(client):
    def work(item):
        time.sleep(0.2 if item == 0 else 0.01)
        return item, os.getpid()

    items, pids = zip(*ordered_map(client, work, range(120)), strict=True)
    assert items == tuple(range(120))
    assert sorted(count >= 20 for count in Counter(pids).values()) == [True, True]


def test_no_items_give_no_results(client):
    assert list(ordered_map(client, abs, [])) == []


def test_items_and_results_are_not_mistaken_for_dask_tasks(client):
    items = [None, (), (abs, -1), {"a": [1]}, 0, 0]
    assert list(ordered_map(client, lambda item: item, items)) == items


def test_items_are_taken_lazily_and_memory_stays_flat(client):
    taken, blocks = itertools.count(), {}
    for result in ordered_map(client, abs, (next(taken) for _ in itertools.count())):
        if result in (400, 1000):
            until(lambda: all(future.done() for future in list(client.futures.values())))
            gc.collect()
            blocks[result] = sys.getallocatedblocks()
        if result == 1000:
            break
    assert next(taken) <= 1100
    assert blocks[1000] - blocks[400] < 15_000


def test_the_function_is_loaded_once_by_each_worker_even_a_restarted_one(client, tmp_path):
    def note(name):
        with open(tmp_path / name, "a") as file:
            print(os.getpid(), file=file)

    def work(item):
        if item == 3 and not (tmp_path / "killed").exists():
            note("killed")
            os.kill(os.getpid(), signal.SIGKILL)
        time.sleep(0.01)
        return item, os.getpid()

    class Plan:
        def __reduce__(self):
            return (lambda: note("opened") or work), ()

    original = set(client.run(os.getpid).values())
    for expected, (item, pid) in enumerate(ordered_map(client, Plan(), range(10_000))):
        assert item == expected
        if pid not in original:
            break
    assert sorted(Counter((tmp_path / "opened").read_text().split()).values()) == [1, 1, 1]


def test_a_task_that_kills_every_worker_ends_the_run(client, monkeypatch):
    def die(_):
        os.kill(os.getpid(), signal.SIGKILL)

    monkeypatch.setattr(client.cluster.scheduler, "allowed_failures", 1)
    with pytest.raises(RunError, match=r"2 workers in turn died.*memory\. Buy more\.$"):
        next(ordered_map(client, die, [0], memory_advice="Buy more."))


@pytest.mark.parametrize(
    ("error", "kind", "message", "tries"),
    [
        (InputError("Bad strike."), InputError, r"^Bad strike\.$", 1),
        (RunError("Lost lease."), RunError, r"^Lost lease\.$", 1),
        (OSError(28, "No space left"), RunError, r"kept failing on worker tcp.*No space left", 6),
        (MemoryError(), RunError, r"ran out of memory \(MemoryError\)\. Give each worker more", 1),
        (SystemExit("two\nlines"), RunError, r"SystemExit: two lines \(in work, ", 1),
    ],
)
def test_a_failure_is_one_message_in_its_turn(client, tmp_path, error, kind, message, tries):
    def work(item):
        if item == 2:
            with open(tmp_path / "tries", "a") as file:
                file.write("x")
            raise error
        return item

    results = ordered_map(client, work, range(1000))
    assert [next(results), next(results)] == [0, 1]
    with pytest.raises(kind, match=message):
        next(results)
    assert len((tmp_path / "tries").read_text()) == tries


def test_a_task_is_retried_after_an_oserror(client, tmp_path):
    def work(item):
        if not (tmp_path / "failed").exists():
            (tmp_path / "failed").touch()
            raise OSError("stale file handle")
        return item

    assert list(ordered_map(client, work, [7])) == [7]


def test_closing_early_waits_for_running_tasks_and_drops_the_rest(client, tmp_path):
    def work(item):
        (tmp_path / f"{item}.began").touch()
        time.sleep(0.5 if item else 0)
        (tmp_path / f"{item}.ended").touch()

    results = ordered_map(client, work, range(1000))
    next(results)
    until(lambda: len(list(tmp_path.glob("*.began"))) > 1)
    results.close()
    began, ended = ({f.stem for f in tmp_path.glob(kind)} for kind in ("*.began", "*.ended"))
    assert began == ended
    assert len(began) < 64


def test_a_failed_check_names_the_worker_before_any_work(client, tmp_path):
    def check():
        raise RunError("it does not see the store.")

    with pytest.raises(RunError, match=r"Worker tcp://\S+ can't take part: it does not see"):
        next(ordered_map(client, lambda _: (tmp_path / "worked").touch(), [0], check))
    assert not (tmp_path / "worked").exists()


def test_work_that_cannot_be_pickled_is_bad_input(client):
    lock = threading.Lock()
    with pytest.raises(InputError, match="can't be sent to the workers"):
        next(ordered_map(client, lambda _: lock, [0]))


def test_the_digest_sees_code_but_not_line_ends_or_stray_files(tmp_path):
    def digest(name, text):
        (tmp_path / name).write_bytes(text)
        return source_digest(tmp_path)

    first = digest("a.py", b"x = 1\n")
    assert digest("a.py", b"x = 1\r\n") == digest("._a.py", b"\0") == first
    assert digest("a.py", b"x = 2\n") != first


def test_an_item_may_wait_for_the_results_before_it(client):
    results = []

    def items():
        for count in range(5):
            while len(results) < count:
                yield WAIT
            yield -1 - sum(results)

    for result in ordered_map(client, abs, items()):
        results.append(result)
    assert results == [1, 2, 4, 8, 16]
