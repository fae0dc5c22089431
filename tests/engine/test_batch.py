"""Batch clusters, against stand-ins for SLURM's commands. tests/cluster has the real thing."""

import os
import shlex

import pytest

from lhdist.engine.cluster import Where, connect
from lhdist.engine.deploy.walltime import walltime_seconds
from lhdist.engine.stream import stream
from lhdist.errors import InputError, RunError

CLUSTER = """
type = "slurm"
workers = 6
wait = 0.5
[options]
cores = 2
memory = "1GB"
walltime = "00:10:00"
scheduler_options = {host = "127.0.0.1"}
"""


@pytest.fixture
def where(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(tmp_path))
    (tmp_path / "cluster.toml").write_text(CLUSTER)
    return Where(cluster="cluster.toml")


def command(name, script):
    with open(name, "w") as file:
        file.write(f"#!/bin/sh\nPATH={os.defpath}\n{script}\n")
    os.chmod(name, 0o755)


def test_a_missing_sbatch_is_named(where):
    with pytest.raises(RunError, match="sbatch is not on the PATH"), connect(where):
        pass


def test_a_refused_job_gives_the_queues_reason(where, capfd):
    command("sbatch", "echo 'invalid partition' >&2; exit 1")
    with pytest.raises(RunError, match="did not accept a job: invalid partition"), connect(where):
        pass
    assert capfd.readouterr() == ("", "")


def test_options_that_the_cluster_class_refuses_are_bad_input(where, tmp_path):
    command("sbatch", "echo 1")
    (tmp_path / "cluster.toml").write_text(CLUSTER.replace("1GB", "plenty"))
    with pytest.raises(InputError, match="plenty"), connect(Where(cluster="cluster.toml")):
        pass


def test_jobs_that_never_start_end_the_run_and_are_cancelled(where, tmp_path, capfd):
    command("sbatch", "cp $1 job-$$; echo $$")
    command("scancel", "touch cancelled-$1")
    with connect(where, tasks=3) as client, pytest.raises(RunError, match=r"no workers for 0\.5 s"):
        next(stream(client, abs, range(3)))
    jobs = list(tmp_path.glob("job-*"))
    assert len(jobs) == 2  # of two workers each, which is enough for three tasks
    assert all((tmp_path / job.name.replace("job", "cancelled")).exists() for job in jobs)
    words = " ".join(shlex.split(jobs[0].read_text()))
    for option in ("--nthreads 1", "--nworkers 2", "--lifetime 540s", "-address 127.0.0.1:0"):
        assert option in words
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("queue", "walltime", "seconds"),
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
def test_each_queue_reads_a_wall_time_its_own_way(queue, walltime, seconds):
    assert walltime_seconds(queue, walltime) == seconds
