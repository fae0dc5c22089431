"""Keeping the right number of jobs in a batch queue. Here a job is always one of the queue's."""

import asyncio
import logging
import math
import subprocess
import time
from contextlib import suppress
from typing import Any

from lhdist.runtime import dask_internals
from lhdist.runtime.dask_internals import BatchJob

logger = logging.getLogger("lhdist")

POLL_SECONDS = 1.0
RETRY_SECONDS = 10.0  # the pause after the queue refuses a job
SURPLUS_SECONDS = 10.0  # a shorter lull in the work does not cost a job its place in the queue
GONE_SECONDS = 20.0  # long enough for a job to restart a worker that was killed
STATUS_SECONDS = 15.0  # between questions to the queue. It doubles while jobs die on starting.
MAX_STATUS_SECONDS = 600.0
COMMAND_SECONDS = 30.0  # for the queue to answer


class JobScaler:
    """Keep enough jobs in the queue for the tasks at hand, between two numbers of workers.

    Dask's own adaptive scaling counts workers but cancels whole jobs, so it cancels a queued job of
    four workers when it wants one. It also goes on counting a job whose workers have retired. This
    class counts whole jobs, always keeps one, and replaces those that have ended.
    """

    def __init__(self, cluster: Any, kind: str, min_workers: int, max_workers: int) -> None:
        self._cluster, self._kind = cluster, kind
        self._min_workers = max(min_workers, 1)
        self._max_workers = max_workers
        self._last_connected: dict[str | None, float] = {}  # by job id
        self._last_needed = time.monotonic()  # when there was last work for every job
        self._asked_at, self._status_seconds = time.monotonic(), STATUS_SECONDS
        self._has_warned = self._is_closed = False

    def __enter__(self) -> None:
        self._running = dask_internals.run_on_loop(self._cluster, self._run())

    def __exit__(self, *_: object) -> None:
        """Cancel the jobs now, since closing the cluster first waits for each of its workers."""
        self._is_closed = True
        self._running.cancel()
        with suppress(Exception):  # closing the cluster tries again
            dask_internals.run_on_loop(self._cluster, self._cancel_all()).result(COMMAND_SECONDS)

    async def _cancel_all(self) -> None:
        names = [job.name for job in dask_internals.batch_jobs(self._cluster)]
        await asyncio.gather(*(dask_internals.cancel_job(self._cluster, name) for name in names))

    async def scale(self) -> None:
        """Cancel the jobs that have ended or are not needed, and submit those that are missing."""
        tasks = dask_internals.unfinished_tasks(self._cluster)
        workers = min(max(tasks, self._min_workers), self._max_workers)
        wanted = math.ceil(workers / dask_internals.workers_per_job(self._cluster))
        jobs = dask_internals.batch_jobs(self._cluster)
        for job in self._ended(jobs) or await self._dead(jobs) or self._surplus(jobs, wanted):
            await dask_internals.cancel_job(self._cluster, job.name)
        if not self._is_closed:
            await dask_internals.submit_jobs(self._cluster, wanted)

    async def _run(self) -> None:
        warned = False
        while True:
            await asyncio.sleep(POLL_SECONDS)
            try:
                await asyncio.shield(self.scale())  # a job whose id is lost can't be cancelled
            except Exception as error:
                if not warned:
                    logger.warning("The queue refused a new job: %s", refusal_reason(error))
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

    async def _dead(self, jobs: list[BatchJob]) -> list[BatchJob]:
        """Select the jobs that ended before any worker connected. Only SLURM is asked for them."""
        waiting = [job for job in jobs if job.id not in self._last_connected]
        is_due = time.monotonic() > self._asked_at + self._status_seconds
        if not (self._kind == "slurm" and waiting and is_due):
            return []
        alive = await _alive_in_slurm([str(job.id) for job in waiting])
        dead = [job for job in waiting if job.id not in alive]
        self._asked_at = time.monotonic()
        longer = min(2 * self._status_seconds, MAX_STATUS_SECONDS)
        self._status_seconds = longer if dead else STATUS_SECONDS
        if dead and not self._has_warned:
            self._has_warned = True
            logger.warning(
                "SLURM job %s ended before its workers connected, and is replaced. If this goes "
                "on, read the job's log, in the cluster file's log_directory.",
                dead[0].id,
            )
        return dead

    def _surplus(self, jobs: list[BatchJob], wanted: int) -> list[BatchJob]:
        """Select the jobs that have been surplus for a while: queued ones first, then idle ones."""
        if len(jobs) <= wanted:
            self._last_needed = time.monotonic()
        if time.monotonic() - self._last_needed <= SURPLUS_SECONDS:
            return []
        idle = [job for job in reversed(jobs) if not job.busy]
        return sorted(idle, key=lambda job: job.connected)[: max(len(jobs) - wanted, 0)]


async def _alive_in_slurm(ids: list[str]) -> list[str]:
    """Return the jobs that are pending or running, or all of them if SLURM doesn't say."""
    command = ["squeue", "--noheader", "--format=%i", f"--jobs={','.join(ids)}"]
    try:
        answer = await asyncio.to_thread(
            subprocess.run, command, capture_output=True, text=True, timeout=COMMAND_SECONDS
        )
    except (OSError, subprocess.TimeoutExpired):
        return ids
    is_known = answer.returncode == 0 or "Invalid job id" in answer.stderr
    return answer.stdout.split() if is_known else ids


def refusal_reason(error: Exception) -> str:
    """Extract the queue's own words from dask-jobqueue's report of a failed command."""
    return " ".join(str(error).rpartition("stderr:")[2].split()).rstrip(".") or "it did not answer"
