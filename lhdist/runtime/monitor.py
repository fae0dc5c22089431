"""Watching over a cluster during a run, and making requests of it that can't hang."""

import concurrent.futures
import logging
import math
import time
from collections.abc import Callable
from typing import Any

from distributed import Client

from lhdist.errors import RunError
from lhdist.runtime import dask_internals
from lhdist.runtime.config import worker_timeout

logger = logging.getLogger("lhdist")

POLL_SECONDS = 0.25  # between checks of the cluster's health, while waiting for something else
REFRESH_SECONDS = 1.0  # between requests for the list of workers
SILENCE_SECONDS = 120.0  # a scheduler that doesn't answer for this long counts as lost
NOTICE_SECONDS = 15.0  # the user is told when there has been no worker for this long


class ClusterMonitor:
    """Track the usable workers, and raise RunError instead of hanging if the run can't go on."""

    def __init__(self, client: Client, watch: Callable[[], None] | None = None) -> None:
        self.client, self._watch = client, watch
        self.rejected: dict[str, str] = {}  # the message for each worker that failed its checks
        self.threads: dict[str, int] = {}
        self._scheduler = f"Dask scheduler at {dask_internals.scheduler_address_of(client)}"
        self._timeout = worker_timeout(client)
        self._refresh: concurrent.futures.Future[dict[str, int]] | None = None
        self._polled_at = time.monotonic()
        self._since_refresh = REFRESH_SECONDS
        self._without_workers = 0.0

    @property
    def usable(self) -> dict[str, int]:
        """The number of threads of each worker that is present and has not been rejected."""
        return {worker: n for worker, n in self.threads.items() if worker not in self.rejected}

    @property
    def connected(self) -> bool:
        is_open = dask_internals.client_state(self.client) == "running"
        return is_open and self._since_refresh <= SILENCE_SECONDS

    def call(
        self, method: Callable[..., Any], *args: Any, timeout: float = math.inf, **kwargs: Any
    ) -> Any:
        """Call a method of the client, and poll the cluster while waiting for the result."""
        deadline = time.monotonic() + timeout
        request = self.start(lambda: method(*args, **kwargs))
        try:
            while not concurrent.futures.wait([request], POLL_SECONDS).done:
                self.poll()
                if time.monotonic() > deadline:
                    raise TimeoutError
            return self.result(request)
        finally:
            request.cancel()

    def refresh_workers(self) -> None:
        self.threads = self.call(self.client.nthreads)

    def poll(self) -> None:
        """Raise if the scheduler is lost, or if there has been no usable worker for too long."""
        now = time.monotonic()
        # A long gap means that this process was busy or suspended, not that the cluster was slow.
        elapsed, self._polled_at = min(now - self._polled_at, 4 * POLL_SECONDS), now
        self._since_refresh += elapsed
        if not self.connected:
            raise self._connection_error()
        if self._watch:
            self._watch()
        if self._refresh is None and self._since_refresh >= REFRESH_SECONDS:
            self._refresh = self.start(self.client.nthreads)
        elif self._refresh is not None and self._refresh.done():
            self.threads = self.result(self._refresh)
            self._refresh, self._since_refresh = None, 0.0
        before = self._without_workers
        self._without_workers = 0.0 if self.usable else before + elapsed
        if self._without_workers > self._timeout:
            raise self._no_workers_error()
        if before <= NOTICE_SECONDS < self._without_workers:
            logger.warning("Waiting up to %g s for a worker.", self._timeout)

    def stop_watching(self) -> None:
        self._watch = None

    def close(self) -> None:
        if self._refresh is not None:
            self._refresh.cancel()

    def start(self, method: Callable[[], Any]) -> concurrent.futures.Future[Any]:
        """Start a method of the client on its event loop, where its methods are coroutines."""

        async def request() -> Any:
            return await method()

        return dask_internals.run_on_loop(self.client, request())

    def result(self, request: concurrent.futures.Future[Any]) -> Any:
        """Return the result of a request that is done."""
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
        for worker in self.threads.keys() & self.rejected.keys():
            return RunError(f"No usable worker is left. {self.rejected[worker]}")
        return RunError(
            f"The {self._scheduler} has had no workers for {self._timeout:g} s. "
            "Check that they start and can reach it. To wait longer, set wait in the cluster file "
            "or DASK_LHDIST__WAIT=30m in the environment."
        )
