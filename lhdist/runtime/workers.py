"""The workers of one run: sending them the function, and checking them."""

import concurrent.futures
import logging
import sys
import time
import uuid
from collections.abc import Callable, Collection
from contextlib import suppress
from functools import partial
from typing import Any

from distributed import Future

from lhdist.errors import RunError
from lhdist.runtime import dask_internals, plugins
from lhdist.runtime.fingerprint import fingerprint
from lhdist.runtime.monitor import POLL_SECONDS, ClusterMonitor
from lhdist.runtime.tasks import KnownWorkers, serialize

logger = logging.getLogger("lhdist")

CHECK_SECONDS = 120.0  # for the first worker to receive the function and check itself
GRACE_SECONDS = 2.0  # for the others. One that takes longer is checked by its first task.
CHECK_GROUPS = 32  # the most requests to check workers. A silent worker holds up its own group.
DRAIN_SECONDS = 5.0  # for running tasks to finish when the run ends early
CLEANUP_SECONDS = 10.0  # for the scheduler to remove the run's plugins
INTERRUPT_SECONDS = 0.5  # replaces the last two after Ctrl-C


class WorkerPool:
    """Send the function once to every worker, present or future, and have each check itself."""

    def __init__(self, monitor: ClusterMonitor, known: KnownWorkers) -> None:
        self.name = f"lhdist-{uuid.uuid4().hex}"
        self._monitor, self._known = monitor, known
        self._placeholder: Future | None = None
        self._sending: concurrent.futures.Future[Any] | None = None

    def start(self, function: Callable[[Any], object], check: Callable[[], None] | None) -> None:
        """Wait for a worker, send the function, and raise if most workers fail their checks."""
        call, client = self._monitor.call, self._monitor.client
        plugin = plugins.TaskPlugin(fingerprint(), serialize(check), serialize(function))
        self._wait_for_a_worker()
        self._check_python()
        cleanup = plugins.CleanupPlugin(self.name, dask_internals.client_id(client))
        call(client.register_plugin, cleanup, name=self.name)
        # This request lasts until every worker has answered, which one that is frozen never does.
        self._sending = self._monitor.start(partial(client.register_plugin, plugin, name=self.name))
        reasons = self._check_workers()
        failed = {worker: reason for worker, reason in reasons.items() if reason}
        if 2 * len(failed) > len(self._monitor.threads):
            more = f" {len(failed) - 1} more failed the checks too." if len(failed) > 1 else ""
            raise RunError(_rejection(*next(iter(failed.items()))) + more)
        for worker, reason in failed.items():
            self.reject(worker, reason)

    def reject(self, worker: str, reason: str) -> None:
        """Warn of a worker that failed its checks, and go on without it."""
        if worker not in self._monitor.rejected:
            self._monitor.rejected[worker] = message = _rejection(worker, reason)
            self._monitor.refresh_workers()
            if message not in self._known.rejections:
                self._known.rejections.add(message)
                logger.warning("%s The run goes on without it.", message)

    def stop(self, workers: Collection[str], interrupted: bool) -> None:
        """Give the tasks that are running on these workers a moment to finish."""
        run = partial(self._monitor.client.run, workers=list(workers), on_error="ignore")
        timeout = INTERRUPT_SECONDS if interrupted else DRAIN_SECONDS
        with suppress(TimeoutError):
            self._monitor.call(run, plugins.stop_worker, self.name, timeout=timeout)

    def close(self, interrupted: bool) -> None:
        """Remove the function from the cluster."""
        if self._placeholder is not None:
            self._placeholder.release()
        if self._sending is not None:
            self._sending.cancel()
        run = self._monitor.client.run_on_scheduler
        timeout = INTERRUPT_SECONDS if interrupted else CLEANUP_SECONDS
        self._monitor.call(run, dask_internals.remove_plugins, self.name, timeout=timeout)

    def _check_workers(self) -> dict[str, str | None]:
        """Return why each worker that answers in time must not be used, or None if it may be."""
        monitor, blamed = self._monitor, self._known.blamed
        workers = [each for each in monitor.threads if each not in blamed] or list(monitor.threads)
        run = partial(monitor.client.run, plugins.check_worker, self.name, on_error="ignore")
        groups = filter(None, (workers[start::CHECK_GROUPS] for start in range(CHECK_GROUPS)))
        pending = {monitor.start(partial(run, workers=group)) for group in groups}
        reasons: dict[str, str | None] = {}
        deadline = time.monotonic() + CHECK_SECONDS
        try:
            while pending and time.monotonic() < deadline:
                answered, pending = concurrent.futures.wait(pending, POLL_SECONDS)
                monitor.poll()
                for request in answered:
                    with suppress(RunError):  # a worker of the group has left
                        reasons |= monitor.result(request)
                if None in reasons.values():
                    deadline = min(deadline, time.monotonic() + GRACE_SECONDS)
        finally:
            for request in pending:
                request.cancel()
        return reasons

    def _wait_for_a_worker(self) -> None:
        self._monitor.refresh_workers()
        if not self._monitor.usable:
            # An adaptive cluster starts a worker only for a task, and keeps it for the result.
            self._placeholder = self._monitor.client.submit(int, key=f"placeholder-{self.name}")
            while not self._placeholder.done():
                time.sleep(POLL_SECONDS / 5)
                self._monitor.poll()
            self._monitor.refresh_workers()

    def _check_python(self) -> None:
        """Compare versions before sending code, since another Python's code can crash a process."""
        call, client = self._monitor.call, self._monitor.client
        _require_our_python({"The scheduler": call(dask_internals.scheduler_python, client)})
        versions = call(client.run_on_scheduler, dask_internals.worker_pythons)
        _require_our_python({f"Worker {address}": found for address, found in versions.items()})


def _require_our_python(versions: dict[str, str]) -> None:
    ours = "{}.{}".format(*sys.version_info)
    for name, version in versions.items():
        if (theirs := ".".join(version.split(".")[:2])) != ours:
            raise RunError(
                f"{name} runs Python {theirs}, and the client runs Python {ours}. "
                "Dask needs the same version everywhere."
            )


def _rejection(worker: str, reason: str) -> str:
    return f"Worker {worker} can't take part: {reason}"
