"""Waiting on a cluster without ever hanging on it."""

import asyncio
import concurrent.futures
import logging
import math
import time
from collections.abc import Callable
from typing import Any

from distributed import Client, Future

from lhdist.errors import RunError
from lhdist.runtime import dask_internals
from lhdist.runtime.patience import patience

logger = logging.getLogger("lhdist")

TICK = 0.25  # seconds between looks at the cluster's health, while waiting
CENSUS_SECONDS = 1.0
SILENCE_SECONDS = 120.0  # after which a scheduler counts as lost
NOTICE_SECONDS = 15.0  # without a worker, after which the user is told of the wait


class Watch:
    """Knows which workers can compute, and raises once the run has no way to go on."""

    def __init__(self, client: Client) -> None:
        self.client = client
        self.unfit: dict[str, str] = {}  # the message for each worker that failed its checks
        self._threads: dict[str, int] = {}
        self._scheduler = dask_internals.scheduler_address_of(client)
        self._patience = patience(client)
        self._census: concurrent.futures.Future[dict[str, int]] | None = None
        self._looked = time.monotonic()
        self._since_census = CENSUS_SECONDS
        self._without_workers = 0.0

    @property
    def usable(self) -> dict[str, int]:
        """The threads of each worker that is present and not known to be unfit."""
        return {worker: n for worker, n in self._threads.items() if worker not in self.unfit}

    @property
    def connected(self) -> bool:
        is_open = dask_internals.client_state(self.client) == "running"
        return is_open and self._since_census <= SILENCE_SECONDS

    def begin(
        self, method: Callable[..., Any], *args: Any, **kwargs: Any
    ) -> concurrent.futures.Future[Any]:
        """Start a method of the client on its event loop, where such methods are coroutines."""

        async def call() -> Any:
            return await method(*args, **kwargs)

        return dask_internals.run_on_loop(self.client, call())

    def wait(self, call: concurrent.futures.Future[Any], timeout: float = math.inf) -> Any:
        """The result of a call, with an eye on the cluster meanwhile."""
        deadline = time.monotonic() + timeout
        try:
            while not concurrent.futures.wait([call], TICK).done:
                self.look()
                if time.monotonic() > deadline:
                    raise TimeoutError
            return self._result(call)
        finally:
            call.cancel()

    def gather(self, futures: list[Future]) -> list[Any]:
        """Wait for the results of tasks. A task that failed or was cancelled gives None."""
        # Cancelling Dask's gather orphans its subtasks, whose errors asyncio prints at exit.
        by_index = dict(enumerate(futures))
        call = self.begin(lambda: asyncio.shield(self.client.gather(by_index, errors="skip")))
        return list(self.wait(call).values())

    def count_workers(self) -> None:
        self._threads = self.wait(self.begin(self.client.nthreads))

    def look(self) -> None:
        """Raise if the scheduler is gone, or if there has been no usable worker for too long."""
        now = time.monotonic()
        # A long gap means that this process was busy or suspended, not that the cluster was slow.
        elapsed, self._looked = min(now - self._looked, 4 * TICK), now
        self._since_census += elapsed
        if not self.connected:
            raise self._lost()
        self._keep_census()
        self._mind_workers(elapsed)

    def close(self) -> None:
        if self._census is not None:
            self._census.cancel()

    def _result(self, call: concurrent.futures.Future[Any]) -> Any:
        try:
            return call.result()
        except Exception as error:
            if isinstance(error, OSError) or not self.connected:
                raise self._lost() from error
            raise RunError(
                f"The Dask scheduler at {self._scheduler} refused a request: "
                f"{type(error).__name__}: {error}"
            ) from error

    def _keep_census(self) -> None:
        if self._census is None:
            if self._since_census >= CENSUS_SECONDS:
                self._census = self.begin(self.client.nthreads)
        elif self._census.done():
            self._threads = self._result(self._census)
            self._census, self._since_census = None, 0.0

    def _mind_workers(self, elapsed: float) -> None:
        before = self._without_workers
        self._without_workers = 0.0 if self.usable else before + elapsed
        if self._without_workers > self._patience:
            raise self._deserted()
        if before <= NOTICE_SECONDS < self._without_workers:
            logger.warning("Waiting up to %g s for a worker.", self._patience)

    def _lost(self) -> RunError:
        return RunError(
            f"The connection to the Dask scheduler at {self._scheduler} was lost. "
            "Check that it is still running, or start it again."
        )

    def _deserted(self) -> RunError:
        for worker in self._threads.keys() & self.unfit.keys():
            return RunError(f"No fit worker is left. {self.unfit[worker]}")
        return RunError(
            f"The Dask scheduler at {self._scheduler} has had no workers for {self._patience:g} s. "
            "Check that they start and can reach it. To wait longer, set wait in the cluster file "
            "or DASK_LHDIST__WAIT=30m in the environment."
        )
