"""A cluster whose workers are jobs in a batch queue, such as SLURM, through dask-jobqueue.

The scheduler runs in this process. In this module, a job is always a job of the batch queue.
"""

from __future__ import annotations

import asyncio
import logging
import math
import re
import shutil
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

from lhdist.errors import InputError, RunError
from lhdist.runtime import dask_internals
from lhdist.runtime.config import ANY_LOOPBACK_PORT, ClusterConfig
from lhdist.runtime.dask_internals import BatchJob
from lhdist.runtime.lifecycle import quiet_dask, start, uninterrupted

if TYPE_CHECKING:
    from dask_jobqueue import JobQueueCluster
    from distributed import Client

logger = logging.getLogger("lhdist")

QUEUES = {
    "slurm": "SLURMCluster",
    "pbs": "PBSCluster",
    "sge": "SGECluster",
    "lsf": "LSFCluster",
    "htcondor": "HTCondorCluster",
    "moab": "MoabCluster",
    "oar": "OARCluster",
}
SUBMIT_SECONDS = 120  # for the queue to accept the first jobs
POLL_SECONDS = 1.0
RETRY_SECONDS = 10.0  # the pause after the queue refuses a job
SURPLUS_SECONDS = 10.0  # a shorter lull in the work does not cost a job its place in the queue
GONE_SECONDS = 20.0  # long enough for a job to restart a worker that was killed


def queue_class(kind: str) -> Any:
    """Return dask-jobqueue's cluster class for a key of `QUEUES`."""
    try:
        import dask_jobqueue
    except ImportError:
        raise InputError(
            f"A {kind} cluster needs dask-jobqueue. Install lhdist's extra jobqueue, or run "
            "`pip install dask-jobqueue cryptography`."
        ) from None
    return getattr(dask_jobqueue, QUEUES[kind])


@contextmanager
def jobqueue_client(config: ClusterConfig, tasks: int | None) -> Iterator[Client]:
    """Start a cluster, and yield its client once the queue has accepted the first jobs."""
    from distributed import Client

    assert config.workers
    maximum = config.workers if tasks is None else max(1, min(config.workers, tasks))
    minimum = maximum if config.min_workers is None else min(config.min_workers, maximum)
    with quiet_dask, ExitStack() as stack:
        cluster = start(stack, lambda: _start_scheduler(config))
        client = start(stack, lambda: Client(cluster, set_as_default=False))
        scaler = JobScaler(cluster, minimum, maximum)
        try:
            with uninterrupted():  # a job whose id is lost can't be cancelled
                dask_internals.run_on_loop(cluster, scaler.scale()).result(SUBMIT_SECONDS)
        except Exception as error:
            raise RunError(
                f"The {config.type} queue did not accept a job: {_refusal_reason(error)}. "
                "Check the [options] of the cluster file."
            ) from error
        stack.enter_context(scaler)
        yield client


def _cluster_options(config: ClusterConfig) -> dict[str, Any]:
    """Add defaults to the file's options: one thread per worker, and web pages on loopback."""
    import dask

    def option(name: str) -> Any:
        section = config.options.get("config_name", config.type)
        return config.options.get(name, dask.config.get(f"jobqueue.{section}.{name}", None))

    scheduler = option("scheduler_options") or {}
    arguments = ["--no-dashboard", "--dashboard-address", ANY_LOOPBACK_PORT]
    arguments += _lifetime_arguments(config.type, option("walltime"))
    return {
        "processes": option("processes") or option("cores") or 1,
        "silence_logs": False,
        **config.options,
        "security": config.security(),
        "worker_extra_args": arguments + (option("worker_extra_args") or []),  # later ones win
        "scheduler_options": {
            "dashboard": "dashboard_address" in scheduler,
            "dashboard_address": ANY_LOOPBACK_PORT,
            **scheduler,
        },
    }


def _start_scheduler(config: ClusterConfig) -> JobQueueCluster:
    cls = queue_class(config.type)
    command = dask_internals.submit_command(cls)
    if shutil.which(command) is None:
        raise RunError(
            f"The command {command} is not on the PATH, so no {config.type} job can be submitted. "
            "Run lhdist on a machine that submits jobs, such as the cluster's login node."
        )
    try:
        return cls(**_cluster_options(config))
    except Exception as error:
        reason = " ".join(str(error).split())
        raise InputError(
            f"The {config.type} cluster's [options] can't be used: {reason}"
        ) from error


def _lifetime_arguments(queue: str, walltime: object) -> list[str]:
    """Return the `dask worker` flags that retire it between 85% and 95% of the wall time."""
    limit = walltime_seconds(queue, str(walltime))
    if not limit:
        return []
    return ["--lifetime", f"{0.9 * limit:.0f}s", "--lifetime-stagger", f"{0.05 * limit:.0f}s"]


def walltime_seconds(queue: str, walltime: str) -> int | None:
    """Convert a wall time to seconds as `queue` would. A word such as UNLIMITED gives None."""
    parts = re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", walltime)
    if parts is None:
        return None
    fields = [int(field) for field in parts[2].split(":")]
    if parts[1] or queue == "oar" or (queue == "lsf" and len(fields) == 2):
        units = [3600, 60, 1]
    elif queue in ("slurm", "lsf") and len(fields) == 1:
        units = [60]
    else:
        units = [3600, 60, 1][-len(fields) :]
    days = int(parts[1] or 0)
    return 86400 * days + sum(field * unit for field, unit in zip(fields, units, strict=False))


class JobScaler:
    """Keep enough jobs in the queue for the tasks at hand, between two numbers of workers.

    Dask's own adaptive scaling counts workers but cancels whole jobs, so it cancels a queued job of
    four workers when it wants one. It also goes on counting a job whose workers have retired. This
    class counts whole jobs, always keeps one, and replaces those that have ended.
    """

    def __init__(self, cluster: Any, min_workers: int, max_workers: int) -> None:
        self._cluster = cluster
        self._min_workers = max(min_workers, 1)
        self._max_workers = max_workers
        self._last_connected: dict[str | None, float] = {}  # by job id
        self._last_needed = time.monotonic()  # when there was last work for every job

    def __enter__(self) -> None:
        self._running = dask_internals.run_on_loop(self._cluster, self._run())

    def __exit__(self, *_: object) -> None:
        self._running.cancel()

    async def scale(self) -> None:
        """Cancel the jobs that have ended or are not needed, and submit those that are missing."""
        tasks = dask_internals.unfinished_tasks(self._cluster)
        workers = min(max(tasks, self._min_workers), self._max_workers)
        wanted = math.ceil(workers / dask_internals.workers_per_job(self._cluster))
        jobs = dask_internals.batch_jobs(self._cluster)
        for job in self._ended(jobs) or self._surplus(jobs, wanted):
            await dask_internals.cancel_job(self._cluster, job.name)
        await dask_internals.submit_jobs(self._cluster, wanted)

    async def _run(self) -> None:
        warned = False
        while True:
            await asyncio.sleep(POLL_SECONDS)
            try:
                await asyncio.shield(self.scale())  # a job whose id is lost can't be cancelled
            except Exception as error:
                if not warned:
                    logger.warning("The queue refused a new job: %s", _refusal_reason(error))
                warned = True
                await asyncio.sleep(RETRY_SECONDS)

    def _ended(self, jobs: list[BatchJob]) -> list[BatchJob]:
        """Select the jobs that the queue refused, and those whose workers have come and gone."""
        now, before = time.monotonic(), self._last_connected
        self._last_connected = {
            job.id: now if job.connected else before[job.id]
            for job in jobs
            if job.connected or job.id in before
        }
        gone = {key for key, seen in self._last_connected.items() if now - seen > GONE_SECONDS}
        return [job for job in jobs if job.id is None or job.id in gone]

    def _surplus(self, jobs: list[BatchJob], wanted: int) -> list[BatchJob]:
        """Select the jobs that have been surplus for a while: queued ones first, then idle ones."""
        if len(jobs) <= wanted:
            self._last_needed = time.monotonic()
        if time.monotonic() - self._last_needed <= SURPLUS_SECONDS:
            return []
        idle = [job for job in reversed(jobs) if not job.busy]
        return sorted(idle, key=lambda job: job.connected)[: max(len(jobs) - wanted, 0)]


def _refusal_reason(error: Exception) -> str:
    """Extract the queue's own words from dask-jobqueue's report of a failed command."""
    return " ".join(str(error).rpartition("stderr:")[2].split()).rstrip(".") or "it did not answer"
