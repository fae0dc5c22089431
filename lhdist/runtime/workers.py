"""The workers of one run: monitoring them, sending them the function, and checking them."""

import concurrent.futures
import logging
import math
import sys
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from distributed import Client, Future

from lhdist.errors import RunError
from lhdist.runtime import dask_internals, plugins
from lhdist.runtime.config import worker_timeout
from lhdist.runtime.fingerprint import fingerprint
from lhdist.runtime.tasks import serialize

logger = logging.getLogger("lhdist")

POLL_SECONDS = 0.25  # between checks of the cluster's health, while waiting for something else
REFRESH_SECONDS = 1.0  # between requests for the list of workers
SILENCE_SECONDS = 120.0  # a scheduler that doesn't answer for this long counts as lost
NOTICE_SECONDS = 15.0  # the user is told when there has been no worker for this long
CHECK_SECONDS = 120.0  # for the workers to receive the function, and again to check themselves
DRAIN_SECONDS = 300.0  # for running tasks to finish when the run ends
CLEANUP_SECONDS = 10.0  # for the scheduler to remove the run's plugins
INTERRUPT_SECONDS = 0.5  # replaces the last two after Ctrl-C


class ClusterMonitor:
    """Track the usable workers, and raise RunError instead of hanging if the run can't go on."""

    def __init__(self, client: Client) -> None:
        self.client = client
        self.rejected: dict[str, str] = {}  # the message for each worker that failed its checks
        self._threads: dict[str, int] = {}
        self._scheduler = f"Dask scheduler at {dask_internals.scheduler_address_of(client)}"
        self._timeout = worker_timeout(client)
        self._refresh: concurrent.futures.Future[dict[str, int]] | None = None
        self._polled_at = time.monotonic()
        self._since_refresh = REFRESH_SECONDS
        self._without_workers = 0.0

    @property
    def usable(self) -> dict[str, int]:
        """The number of threads of each worker that is present and has not been rejected."""
        return {worker: n for worker, n in self._threads.items() if worker not in self.rejected}

    @property
    def connected(self) -> bool:
        is_open = dask_internals.client_state(self.client) == "running"
        return is_open and self._since_refresh <= SILENCE_SECONDS

    def call(
        self, method: Callable[..., Any], *args: Any, timeout: float = math.inf, **kwargs: Any
    ) -> Any:
        """Call a method of the client, and poll the cluster while waiting for the result."""
        deadline = time.monotonic() + timeout
        request = self._start(lambda: method(*args, **kwargs))
        try:
            while not concurrent.futures.wait([request], POLL_SECONDS).done:
                self.poll()
                if time.monotonic() > deadline:
                    raise TimeoutError
            return self._result(request)
        finally:
            request.cancel()

    def gather(self, futures: list[Future]) -> list[Any]:
        """Wait for the results of tasks. A task that failed or was cancelled gives None."""
        # With errors="raise", giving up on the wait leaves a traceback that asyncio prints at exit.
        results = self.call(self.client.gather, dict(enumerate(futures)), errors="skip")
        return list(results.values())

    def refresh_workers(self) -> None:
        self._threads = self.call(self.client.nthreads)

    def poll(self) -> None:
        """Raise if the scheduler is lost, or if there has been no usable worker for too long."""
        now = time.monotonic()
        # A long gap means that this process was busy or suspended, not that the cluster was slow.
        elapsed, self._polled_at = min(now - self._polled_at, 4 * POLL_SECONDS), now
        self._since_refresh += elapsed
        if not self.connected:
            raise self._connection_error()
        if self._refresh is None and self._since_refresh >= REFRESH_SECONDS:
            self._refresh = self._start(self.client.nthreads)
        elif self._refresh is not None and self._refresh.done():
            self._threads = self._result(self._refresh)
            self._refresh, self._since_refresh = None, 0.0
        before = self._without_workers
        self._without_workers = 0.0 if self.usable else before + elapsed
        if self._without_workers > self._timeout:
            raise self._no_workers_error()
        if before <= NOTICE_SECONDS < self._without_workers:
            logger.warning("Waiting up to %g s for a worker.", self._timeout)

    def close(self) -> None:
        if self._refresh is not None:
            self._refresh.cancel()

    def _start(self, method: Callable[[], Any]) -> concurrent.futures.Future[Any]:
        """Start a method of the client on its event loop, where its methods are coroutines."""

        async def request() -> Any:
            return await method()

        return dask_internals.run_on_loop(self.client, request())

    def _result(self, request: concurrent.futures.Future[Any]) -> Any:
        try:
            return request.result()
        except Exception as error:
            if isinstance(error, OSError) or not self.connected:
                raise self._connection_error() from error
            reason = f"{type(error).__name__}: {error}"
            raise RunError(f"The {self._scheduler} refused a request: {reason}") from error

    def _connection_error(self) -> RunError:
        return RunError(
            f"The connection to the {self._scheduler} was lost. "
            "Check that it is still running, or start it again."
        )

    def _no_workers_error(self) -> RunError:
        for worker in self._threads.keys() & self.rejected.keys():
            return RunError(f"No usable worker is left. {self.rejected[worker]}")
        return RunError(
            f"The {self._scheduler} has had no workers for {self._timeout:g} s. "
            "Check that they start and can reach it. To wait longer, set wait in the cluster file "
            "or DASK_LHDIST__WAIT=30m in the environment."
        )


class WorkerPool:
    """Send the function once to every worker, present or future, and have each check itself."""

    def __init__(self, monitor: ClusterMonitor) -> None:
        self.name = f"lhdist-{uuid.uuid4().hex}"
        self._monitor = monitor
        self._placeholder: Future | None = None

    def start(self, function: Callable[[Any], object], check: Callable[[], None] | None) -> None:
        """Wait for a worker, send the function, and raise if any worker fails its checks."""
        call, client = self._monitor.call, self._monitor.client
        plugin = plugins.TaskPlugin(fingerprint(), serialize(check), serialize(function))
        self._wait_for_a_worker()
        self._check_python()
        cleanup = plugins.CleanupPlugin(self.name, dask_internals.client_id(client))
        call(client.register_plugin, cleanup, name=self.name)
        with suppress(RunError, TimeoutError):  # if one worker dies or stalls, the others go on
            call(client.register_plugin, plugin, name=self.name, timeout=CHECK_SECONDS)
        reasons = {}
        with suppress(TimeoutError):  # a worker that doesn't answer is checked by its first task
            reasons = self._run_on_workers(plugins.check_worker, CHECK_SECONDS)
        if messages := [_rejection(*pair) for pair in reasons.items() if pair[1]]:
            more = f" {len(messages) - 1} more failed the checks too." if messages[1:] else ""
            raise RunError(messages[0] + more)

    def reject(self, worker: str, reason: str) -> None:
        """Warn of a worker that joined late and failed its checks, and go on without it."""
        if worker not in self._monitor.rejected:
            self._monitor.rejected[worker] = message = _rejection(worker, reason)
            self._monitor.refresh_workers()
            logger.warning("%s The run goes on without it.", message)

    def close(self, wait: bool) -> None:
        """Remove the function from the cluster. If `wait`, let the running tasks finish first."""
        monitor = self._monitor
        if self._placeholder is not None:
            self._placeholder.release()
        try:
            self._run_on_workers(plugins.stop_worker, DRAIN_SECONDS if wait else INTERRUPT_SECONDS)
        except TimeoutError:
            if wait:
                logger.warning("Some tasks are still running after %g s.", DRAIN_SECONDS)
        finally:
            if monitor.connected:
                run, timeout = (
                    monitor.client.run_on_scheduler,
                    CLEANUP_SECONDS if wait else INTERRUPT_SECONDS,
                )
                monitor.call(run, dask_internals.remove_plugins, self.name, timeout=timeout)

    def _run_on_workers(self, function: Callable[..., Any], timeout: float) -> dict[str, Any]:
        run = self._monitor.client.run
        return self._monitor.call(run, function, self.name, on_error="ignore", timeout=timeout)

    def _wait_for_a_worker(self) -> None:
        self._monitor.refresh_workers()
        if not self._monitor.usable:
            # An adaptive cluster starts a worker only for a task, and keeps it for the result.
            self._placeholder = self._monitor.client.submit(int, key=f"placeholder-{self.name}")
            self._monitor.gather([self._placeholder])
            self._monitor.refresh_workers()

    def _check_python(self) -> None:
        """Compare versions without sending code, since another Python's code can crash a worker."""
        ours = "{}.{}".format(*sys.version_info)
        versions = self._monitor.call(self._monitor.client.get_versions)
        workers = {f"Worker {address}": found for address, found in versions["workers"].items()}
        for name, found in {"The scheduler": versions["scheduler"], **workers}.items():
            theirs = ".".join(found["host"]["python"].split(".")[:2])
            if theirs != ours:
                raise RunError(
                    f"{name} runs Python {theirs}, and the client runs Python {ours}. "
                    "Dask needs the same version everywhere."
                )


def _rejection(worker: str, reason: str) -> str:
    return f"Worker {worker} can't take part: {reason}"
