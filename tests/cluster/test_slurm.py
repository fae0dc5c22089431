"""Runs through a real SLURM, which slurm.sh starts on loopback."""

import itertools
import os
import signal
import socket
import subprocess
import time
from contextlib import closing

import pytest

from lhdist.errors import RunError
from lhdist.runtime.connect import ClusterSpec, connect
from lhdist.runtime.map import ordered_map
from tests.cluster.jobs import prices
from tests.runtime.processes import ROOT, Processes, until

pytestmark = pytest.mark.slurm


def output_of(*command):
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


@pytest.fixture(autouse=True)
def no_job_is_left(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    until(lambda: not output_of("squeue", "--noheader"))


def resized(folder, name, **values):
    """A cluster file as it is shipped, but on loopback and with some values changed."""
    values |= {"memory": "4GB", "interface": "lo", "shared_temp_directory": str(folder)}
    lines = (ROOT / "cluster" / name).read_text().splitlines()
    for index, line in enumerate(lines):
        if (key := line.partition(" =")[0]) in values:
            lines[index] = f"{key} = {values.pop(key)!r}"
    file = folder / name
    file.write_text("\n".join([*lines, *(f"{key} = {value!r}" for key, value in values.items())]))
    return file


def job_of(_):
    time.sleep(0.2)
    return os.environ["SLURM_JOB_ID"]


def test_slurm_can_be_reached_on_loopback_only():
    assert [name for _, name in socket.if_nameindex() if is_up(name)] == ["lo"]
    listeners = [line.split()[3] for line in output_of("ss", "-Hltn").splitlines()]
    assert sorted(listeners) == ["127.0.0.1:6817", "127.0.0.1:6818"]


def is_up(interface):
    return bool(output_of("ip", "link", "show", "dev", interface, "up"))


def test_a_job_through_slurm_gives_the_prices_of_a_local_run(tmp_path):
    file = resized(tmp_path, "slurm.toml", workers=2, cores=2)
    with Processes(tmp_path) as processes:
        assert prices(processes, "--cluster", file) == prices(processes, "--workers", "1")


def test_an_adaptive_cluster_waits_in_the_queue_and_grows_with_the_work(tmp_path):
    delayed = {"job_extra_directives": ["--begin=now+12"], "wait": "5m"}
    file = resized(tmp_path, "slurm-adaptive.toml", max_workers=8, **delayed)
    first, second = sorted(map(int, first_jobs(file, 2)))
    assert second == first + 1


def test_a_run_outlasts_the_wall_time(tmp_path):
    file = resized(tmp_path, "slurm.toml", workers=2, cores=2, walltime="00:00:15")
    assert len(first_jobs(file, 2)) == 2


def test_a_job_that_dies_before_its_workers_connect_is_replaced(tmp_path, caplog):
    prologue = [f"mkdir {tmp_path}/first && exit 1"]
    file = resized(tmp_path, "slurm.toml", workers=2, cores=2, job_script_prologue=prologue)
    assert len(first_jobs(file, 1)) == 1
    assert "ended before its workers connected" in caplog.text


def test_a_hangup_cancels_every_job_and_deletes_the_key(tmp_path):
    file = resized(tmp_path, "slurm.toml", workers=24, cores=1)
    long = "--set", "simulation.paths=1e9"
    with Processes(tmp_path) as processes:
        run = processes.start("lhdist", "run", ROOT / "jobs/rough.toml", *long, "--cluster", file)
        until(lambda: len(output_of("squeue", "--noheader").splitlines()) == 24)
        assert list(tmp_path.glob(".lhdist-tls-*/key"))
        run.send_signal(signal.SIGHUP)
        assert run.wait(120) == 129
    assert not output_of("squeue", "--noheader", "--states=PENDING,RUNNING")
    assert not list(tmp_path.glob(".lhdist*"))


def first_jobs(file, count):
    """The SLURM jobs that take part in a run, which ends once there have been `count`."""
    jobs, deadline = set(), time.monotonic() + 300
    with (
        connect(ClusterSpec(cluster=file)) as client,
        closing(ordered_map(client, job_of, itertools.count())) as results,
    ):
        while len(jobs) < count and time.monotonic() < deadline:
            jobs.add(next(results))
    return jobs


def test_an_unknown_partition_is_one_message(tmp_path):
    where = ClusterSpec(cluster=resized(tmp_path, "slurm.toml", queue="nowhere"))
    with pytest.raises(RunError, match="invalid partition specified: nowhere"), connect(where):
        pass
