"""Each undocumented name of Dask still means what lhdist takes it to mean."""

import asyncio
import os
import threading

import pytest
from dask.utils import key_split
from dask_jobqueue import SLURMCluster
from distributed import Client, KilledWorker, SchedulerPlugin, WorkerPlugin
from distributed.scheduler import DEFAULT_EXTENSIONS

from lhdist.runtime import dask_internals as internals
from tests.runtime.fake_slurm import fake_slurm
from tests.runtime.processes import TIMEOUT, until


async def thread_id():
    return threading.get_ident()


def test_run_on_loop(client):
    for owner in (client, client.cluster, client.cluster.scheduler):
        assert internals.run_on_loop(owner, thread_id()).result(TIMEOUT) == client.sync(thread_id)


def test_run_on_new_loop_inside_a_running_loop():
    async def notebook_cell():
        return internals.run_on_new_loop(thread_id)

    assert asyncio.run(notebook_cell()) not in (None, threading.get_ident())


def test_client_state(client):
    async def abort(comm):
        comm.abort()
        return internals.client_state(other)

    with Client(client.cluster, set_as_default=False) as other:
        assert internals.client_state(other) == "running"
        assert other.sync(abort, other.scheduler_comm.comm) != "running"
    assert internals.client_state(other) == "closed"


def test_client_id(client):
    assert internals.client_id(client) in client.cluster.scheduler.clients


def test_scheduler_address_of(client):
    assert internals.scheduler_address_of(client) == client.scheduler_info()["address"]


def test_scheduler_python_and_worker_pythons(client):
    versions = client.get_versions()
    found = client.sync(internals.scheduler_python, client)
    assert found == versions["scheduler"]["host"]["python"]
    found = client.run_on_scheduler(internals.worker_pythons)
    assert found == {name: each["host"]["python"] for name, each in versions["workers"].items()}


def test_fetch_and_locate(client):
    future = client.submit(abs, -1, key=("fetched", 0))
    future.result()
    assert client.sync(internals.fetch, client, [future.key]) == {("fetched", 0): 1}
    assert client.sync(internals.fetch, client, [future.key, ("unknown", 0)]) is None
    places = client.sync(internals.locate, client, [future.key, ("unknown", 0)])
    assert places == {("fetched", 0): client.who_has([future])[future.key][0]}


def test_describe_deaths(client):
    address, worker = next(iter(client.cluster.scheduler.workers.items()))
    error = KilledWorker(task="task", last_worker=worker, allowed_failures=3)
    assert internals.describe_deaths(error) == (4, address)


def test_available_cores():
    assert 1 <= internals.available_cores() <= os.cpu_count()


def test_worker_options(client):
    options = internals.worker_options(client.cluster)
    assert (options["nthreads"], options["host"]) == (1, "127.0.0.1")


def test_extensions_without_spans():
    assert DEFAULT_EXTENSIONS.keys() - internals.extensions_without_spans().keys() == {"spans"}


def test_clear_key_cache():
    key_split("task-1")
    internals.clear_key_cache()
    assert key_split.cache_info().currsize == 0


def test_remove_plugins(client):
    class OnWorkers(WorkerPlugin):
        pass

    class OnScheduler(SchedulerPlugin):
        pass

    def installed():
        scheduler = client.cluster.scheduler
        on_workers = client.run(lambda dask_worker: "probe" in dask_worker.plugins).values()
        return {"probe" in scheduler.plugins, "probe" in scheduler.worker_plugins, *on_workers}

    client.register_plugin(OnWorkers(), name="probe")
    client.register_plugin(OnScheduler(), name="probe")
    assert installed() == {True}
    client.run_on_scheduler(internals.remove_plugins, "probe")
    assert installed() == {False}


def test_job_classes():
    assert [cls.__name__ for cls in internals.job_classes(SLURMCluster)][:2] == ["SLURMJob", "Job"]


def test_submit_command():
    assert internals.submit_command(SLURMCluster) == "sbatch"


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    with fake_slurm(tmp_path, monkeypatch) as queue:
        yield queue


@pytest.fixture
def queued(slurm):
    """A client of a cluster that has no jobs yet. Each job would run two workers."""
    pages = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options = {
        "scheduler_options": {"host": "127.0.0.1", **pages},
        "worker_extra_args": ["--dashboard-address", "127.0.0.1:0"],
    }
    with (
        SLURMCluster(cores=2, processes=2, memory="1GB", **options) as cluster,
        Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


def test_uses_batch_queue_and_workers_per_job(client, queued):
    assert not internals.uses_batch_queue(client)
    assert internals.uses_batch_queue(queued)
    assert internals.workers_per_job(queued.cluster) == 2


def test_submit_jobs_and_cancel_job(slurm, queued):
    cluster = queued.cluster
    for total in (2, 1):
        cluster.sync(internals.submit_jobs, cluster, total)
        assert len(slurm.active) == 2
    cancelled, kept = internals.batch_jobs(cluster)
    cluster.sync(internals.cancel_job, cluster, cancelled.name)
    cluster.sync(internals.submit_jobs, cluster, 1)
    assert internals.batch_jobs(cluster) == [kept]
    assert slurm.active == {kept.id}


def test_batch_jobs_and_unfinished_tasks(slurm, queued):
    def state():
        [job] = internals.batch_jobs(cluster)
        return job.connected, job.busy, internals.unfinished_tasks(cluster)

    cluster = queued.cluster
    cluster.sync(internals.submit_jobs, cluster, 1)
    futures = queued.map(abs, range(7))
    until(lambda: state() == (False, False, 7))
    with slurm.running(*slurm.submitted, queued):
        until(lambda: state() == (True, True, 0))
        queued.cancel(futures)
        assert until(lambda: state() == (True, False, 0))
