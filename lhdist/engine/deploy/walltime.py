"""Outlasting a queue's wall time: workers retire before it, and new jobs take their place."""

import asyncio
import logging
import re
import time
from typing import Any

logger = logging.getLogger("lhdist")

LOOK_SECONDS = 2.0
GONE_SECONDS = 20.0  # long enough for a job to restart a worker that was killed


def lifetime_arguments(queue: str, walltime: object) -> list[str]:
    """Arguments of `dask worker` that retire it between 85% and 95% of the wall time."""
    limit = walltime_seconds(queue, str(walltime))
    if not limit:
        return []
    return ["--lifetime", f"{0.9 * limit:.0f}s", "--lifetime-stagger", f"{0.05 * limit:.0f}s"]


def walltime_seconds(queue: str, walltime: str) -> int | None:
    """A wall time as `queue` reads it, or None for one such as "UNLIMITED"."""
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


class Replacer:
    """While entered, submits a new job for each whose workers have all come and gone.

    Dask goes on counting such a job, so on its own the cluster would dwindle to nothing.
    """

    def __init__(self, cluster: Any) -> None:
        self._cluster = cluster
        self._last_seen: dict[str, float] = {}

    def __enter__(self) -> None:
        loop = self._cluster.loop.asyncio_loop
        self._running = asyncio.run_coroutine_threadsafe(self._run(), loop)

    def __exit__(self, *_: object) -> None:
        self._running.cancel()

    async def _run(self) -> None:
        warned = False
        while True:
            await asyncio.sleep(LOOK_SECONDS)
            try:
                await asyncio.shield(self._replace())
            except Exception as error:
                if not warned:
                    logger.warning("The queue refused a new job: %s", " ".join(str(error).split()))
                warned = True

    async def _replace(self) -> None:
        cluster, now = self._cluster, time.monotonic()
        present = {worker.name for worker in cluster.scheduler.workers.values()}
        self._last_seen = {job: t for job, t in self._last_seen.items() if job in cluster.workers}
        for job, spec in list(cluster.worker_spec.items()):
            if any(job + suffix in present for suffix in spec.get("group", [""])):
                self._last_seen[job] = now
            elif now - self._last_seen.get(job, now) > GONE_SECONDS:
                del self._last_seen[job]
                await cluster.workers.pop(job).close()
        await cluster  # submits the jobs that are wanted and missing
