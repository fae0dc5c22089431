"""Every use of a name that Dask does not document, and so may change in any release.

Each function has a test of its own, which shows what an upgrade of Dask has broken. Importing this
module does not import Dask.
"""

from __future__ import annotations

import asyncio
import shlex
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from distributed import Client, KilledWorker, LocalCluster, Scheduler

# Clients


def run_on_loop(owner: Any, coroutine: Coroutine[Any, Any, Any]) -> Future[Any]:
    """Start `coroutine` on the event loop of a client, a cluster or a scheduler."""
    return asyncio.run_coroutine_threadsafe(coroutine, owner.loop.asyncio_loop)


def run_on_new_loop(function: Callable[[], Coroutine[Any, Any, Any]]) -> Any:
    """Run `function` on an event loop in another thread, since a notebook's own loop is busy."""
    from distributed.utils import LoopRunner

    return LoopRunner().run_sync(function)


def client_state(client: Client) -> str:
    """Return "running" for a blocking client that is connected, or else a word for its state."""
    if client.asynchronous:
        return "asynchronous"
    stream = client.scheduler_comm
    if client.status == "running" and (stream is None or stream.closed()):
        return "disconnected"
    return client.status


def client_id(client: Client) -> str:
    """Return the name by which scheduler plugins know the client."""
    return client.id


def scheduler_address_of(client: Client) -> str:
    return getattr(client.scheduler, "address", "its address")


async def scheduler_python(client: Any) -> str:
    """Return the scheduler's version of Python. `Client.get_versions` waits for every worker."""
    return (await client.scheduler.versions())["host"]["python"]


async def fetch(client: Any, keys: list[Any]) -> dict[Any, Any] | None:
    """Return the results of finished tasks by key, or None if any is lost.

    `Client.gather` merges concurrent requests, so one silent worker would hold up all of them.
    """
    return (await client.scheduler.gather(keys=keys)).get("data")


async def locate(client: Any, finished: list[Any]) -> dict[Any, str]:
    """Return, by key, the worker of each task that is assigned and of these `finished` ones.

    `Client.who_has` would raise for a task that has been released meanwhile.
    """
    places = {key: worker for worker, keys in (await client.processing()).items() for key in keys}
    holders = await client.scheduler.who_has(keys=finished) if finished else {}
    return places | {key: workers[0] for key, workers in holders.items() if workers}


def describe_deaths(error: KilledWorker) -> tuple[int, str]:
    """Return the number of workers that died on a task, and the address of the last."""
    return error.allowed_failures + 1, error.last_worker.address


# Schedulers and local clusters


def available_cores() -> int:
    """Count the cores that the process's affinity and its container's quota allow."""
    from dask.system import CPU_COUNT

    return CPU_COUNT


def worker_options(cluster: LocalCluster) -> dict[str, Any]:
    """Return the arguments that the cluster would pass to a `distributed.Worker`."""
    return cluster.new_spec["options"]


def extensions_without_spans() -> dict[str, Any]:
    """Return the scheduler's usual extensions, less the one that remembers every submission."""
    from distributed.scheduler import DEFAULT_EXTENSIONS

    return {name: cls for name, cls in DEFAULT_EXTENSIONS.items() if name != "spans"}


def clear_key_cache() -> None:
    """Empty the cache in which a scheduler in this process keeps up to 100,000 old task keys."""
    from dask.utils import key_split

    key_split.cache_clear()


def worker_pythons(dask_scheduler: Scheduler) -> dict[str, str]:
    """Return the version of Python that each worker gave when it joined."""
    workers = dask_scheduler.workers.items()
    return {address: worker.versions["host"]["python"] for address, worker in workers}


async def remove_plugins(name: str, dask_scheduler: Scheduler) -> None:
    """Remove the scheduler's and the workers' plugins of this name, ignoring workers that fail."""
    dask_scheduler.plugins.pop(name, None)
    if dask_scheduler.worker_plugins.pop(name, None):
        message = {"op": "plugin-remove", "name": name}
        removal = asyncio.create_task(dask_scheduler.broadcast(msg=message, on_error="ignore"))
        await asyncio.wait([removal], timeout=1)  # a frozen worker never answers


# Clusters of dask-jobqueue


class BatchJob(NamedTuple):
    name: str  # Dask's name for the job, which a later job may take over
    id: str | None  # the queue's name for the job, or None if the queue refused it
    connected: bool  # whether any of its workers is connected to the scheduler
    busy: bool  # whether any of its workers has a task or holds a result


def uses_batch_queue(client: Client) -> bool:
    return hasattr(client.cluster, "job_cls")


def job_classes(cluster_class: Any) -> tuple[type, ...]:
    """Return the classes to which a cluster class passes the options that it does not take."""
    return cluster_class.job_cls.__mro__


def submit_command(cluster_class: Any) -> str:
    """Return the program that submits a job, such as sbatch."""
    return shlex.split(cluster_class.job_cls.submit_command)[0]


def workers_per_job(cluster: Any) -> int:
    return len(_worker_suffixes(cluster))


def unfinished_tasks(cluster: Any) -> int:
    """Count the tasks that are running or waiting for a worker."""
    scheduler = cluster.scheduler
    assigned = sum(len(worker.processing) for worker in scheduler.workers.values())
    return assigned + len(scheduler.queued) + len(scheduler.unrunnable)


def batch_jobs(cluster: Any) -> list[BatchJob]:
    """List the jobs that have been submitted, oldest first."""
    workers = cluster.scheduler.workers.values()
    busy = {worker.name: bool(worker.processing or worker.has_what) for worker in workers}
    jobs = []
    for name, job in cluster.workers.items():
        own = [busy[name + suffix] for suffix in _worker_suffixes(cluster) if name + suffix in busy]
        jobs.append(BatchJob(name, job.job_id, connected=bool(own), busy=any(own)))
    return jobs


async def submit_jobs(cluster: Any, total: int) -> None:
    """Submit jobs until there are at least `total`. Raise if the queue refuses one."""
    cluster.scale(jobs=max(total, len(cluster.worker_spec)))  # scaling down picks jobs at random
    await cluster


async def cancel_job(cluster: Any, name: str) -> None:
    if job := cluster.workers.get(name):
        await job.close()
    cluster.workers.pop(name, None)
    cluster.worker_spec.pop(name, None)


def _worker_suffixes(cluster: Any) -> list[str]:
    return cluster.new_spec.get("group", [""])
