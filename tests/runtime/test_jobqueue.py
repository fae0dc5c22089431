"""Batch clusters, on a stand-in for SLURM. tests/cluster has the real thing."""

import gc
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import dask
import pytest

from lhdist.errors import InputError, RunError
from lhdist.runtime import job_scaler
from lhdist.runtime.connect import ClusterSpec, connect
from lhdist.runtime.jobqueue import walltime_seconds
from lhdist.runtime.map import ordered_map
from tests.runtime.fake_slurm import fake_slurm
from tests.runtime.processes import ROOT, TIMEOUT, Processes, until

PAUSES = {"POLL": 0.05, "RETRY": 0.1, "SURPLUS": 0.2, "GONE": 0.2, "STATUS": 0.2}
CLUSTER = """
type = "slurm"
workers = 6
wait = 0.5
[options]
cores = 2
memory = "1GB"
walltime = "00:10:00"
security = false
"""

ON_LOOPBACK = {"DASK_JOBQUEUE__SLURM__SCHEDULER_OPTIONS": "{'host': '127.0.0.1'}"}
NO_WORKERS = """
import gc, sys
from lhdist.errors import RunError
from lhdist.runtime.connect import ClusterSpec, connect
from lhdist.runtime.map import ordered_map

gc.disable()
try:
    with connect(ClusterSpec(cluster="cluster.toml")) as client:
        next(ordered_map(client, abs, [0]))
except RunError as error:
    print(error, file=sys.stderr)
del client
gc.collect()
"""


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    """A queue on which time passes 20 or more times faster, for Dask's own scaling too."""
    for name, seconds in PAUSES.items():
        monkeypatch.setattr(job_scaler, f"{name}_SECONDS", seconds)
    with (
        fake_slurm(tmp_path, monkeypatch) as queue,
        dask.config.set({"distributed.adaptive.interval": "50ms"}),
    ):
        yield queue


@pytest.fixture
def spec(slurm, tmp_path):
    (tmp_path / "cluster.toml").write_text(CLUSTER)
    return ClusterSpec(cluster="cluster.toml")


def test_a_missing_sbatch_is_named(spec, tmp_path):
    (tmp_path / "sbatch").unlink()
    with pytest.raises(RunError, match="sbatch is not on the PATH"), connect(spec):
        pass


def test_a_refused_job_gives_the_queues_reason(slurm, spec, capfd):
    slurm.refuse("invalid partition")
    with pytest.raises(RunError, match="did not accept a job: invalid partition"), connect(spec):
        pass
    assert capfd.readouterr() == ("", "")


def test_options_that_the_cluster_class_refuses_are_bad_input(slurm, tmp_path):
    (tmp_path / "cluster.toml").write_text(CLUSTER.replace("1GB", "plenty"))
    with pytest.raises(InputError, match="plenty"), connect(ClusterSpec(cluster="cluster.toml")):
        pass


def test_jobs_that_never_start_end_the_run_and_are_cancelled(slurm, spec, capfd):
    with connect(spec, tasks=3) as client, pytest.raises(RunError, match=r"no workers for 0\.5 s"):
        next(ordered_map(client, abs, range(3)))
    assert len(slurm.submitted) == 2  # of two workers each, which is enough for three tasks
    assert not slurm.active
    script = slurm.script(min(slurm.submitted))
    for option in ("--nthreads 1", "--nworkers 2", "--lifetime 540s", "-address 127.0.0.1:0"):
        assert option in script
    assert "tls://" not in script
    assert capfd.readouterr() == ("", "")


def test_a_program_that_gets_no_workers_ends_without_a_traceback(spec, tmp_path):
    """It takes a whole process, because asyncio reports an abandoned task only at exit."""
    with Processes(tmp_path) as processes:
        _, errors = processes.python("-c", NO_WORKERS, env=ON_LOOPBACK).communicate(timeout=TIMEOUT)
    [message] = errors.splitlines()
    assert "tcp://127.0.0.1" in message
    assert "has had no workers" in message


@pytest.mark.parametrize("file", sorted(ROOT.glob("cluster/slurm*.toml")), ids=lambda f: f.name)
def test_the_jobs_of_a_shipped_file_keep_their_place_in_a_busy_queue(slurm, file):
    with ThreadPoolExecutor() as pool, connect(ClusterSpec(cluster=file), tasks=5) as client:
        results = pool.submit(list, ordered_map(client, abs, range(-5, 0)))
        time.sleep(1)
        [job] = slurm.submitted
        assert slurm.active == {job}
        with slurm.running(job, client):
            assert results.result() == [5, 4, 3, 2, 1]
    assert not slurm.active


def test_an_adaptive_cluster_grows_and_shrinks_by_whole_jobs(slurm, monkeypatch):
    monkeypatch.setattr(threading, "release", threading.Event(), raising=False)

    def work(_):
        return threading.release.wait()  # the workers are in this process

    spec = ClusterSpec(cluster=ROOT / "cluster/slurm-adaptive.toml")
    with connect(spec) as client:
        [first] = slurm.submitted
        with slurm.running(first, client):
            try:
                futures = client.map(work, range(9))
                until(lambda: len(slurm.submitted) == 3)  # of four workers each
                time.sleep(0.5)
                assert len(slurm.submitted) == len(slurm.active) == 3
            finally:
                threading.release.set()
            assert all(client.gather(futures))
            until(lambda: slurm.active == {first})


def test_a_job_that_has_ended_is_replaced_even_if_the_queue_refuses_at_first(slurm, spec, caplog):
    with connect(spec, tasks=1) as client:
        [first] = slurm.submitted
        with slurm.running(first, client):
            time.sleep(0.3)
            slurm.refuse("job limit reached")
        until(lambda: caplog.messages)
        time.sleep(0.3)
        slurm.accept()
        [second] = until(lambda: slurm.active - {first})
        time.sleep(0.5)
        assert slurm.active == {second}
    del client
    gc.collect()
    assert caplog.messages == ["The queue refused a new job: job limit reached"]


def test_a_job_that_dies_before_its_workers_connect_is_replaced(slurm, spec, caplog):
    with connect(spec, tasks=4):
        dying, waiting = slurm.submitted
        slurm.kill(dying)
        [new] = until(lambda: slurm.submitted - {dying, waiting})
        time.sleep(0.6)
        assert slurm.active == {waiting, new}
    [warning] = caplog.messages
    assert f"job {dying} ended before its workers connected" in warning


@pytest.mark.parametrize("number", [signal.SIGHUP, signal.SIGTERM])
def test_a_signal_to_a_script_cancels_its_jobs_and_deletes_its_key(slurm, tmp_path, number):
    secure = "security = true\nshared_temp_directory = '~'"
    text = CLUSTER.replace("wait = 0.5", "").replace("security = false", secure)
    (tmp_path / "cluster.toml").write_text(text)
    with Processes(tmp_path) as processes:
        script = processes.python("-c", NO_WORKERS, env=ON_LOOPBACK)
        until(lambda: len(slurm.submitted) == 3)
        [key] = tmp_path.glob(".lhdist-tls-*/key")
        assert key.parent.stat().st_mode & 0o077 == 0
        script.send_signal(number)
        assert script.communicate(timeout=TIMEOUT) == ("", "")
    assert script.returncode == 128 + number
    assert not slurm.active
    assert not [*tmp_path.glob(".lhdist*"), *tmp_path.glob(".dask*")]


@pytest.mark.parametrize(
    ("queue", "text", "seconds"),
    [
        ("slurm", "01:30:00", 5400),
        ("slurm", "30", 1800),
        ("slurm", "30:15", 1815),
        ("slurm", "1-12", 129_600),
        ("slurm", "UNLIMITED", None),
        ("lsf", "01:30", 5400),
        ("pbs", "600", 600),
        ("oar", "2", 7200),
    ],
)
def test_each_queue_reads_a_wall_time_its_own_way(queue, text, seconds):
    assert walltime_seconds(queue, text) == seconds
