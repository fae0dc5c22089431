"""The work of a run, as it is delivered to each worker once.

This module and `dask_internals` are pickled by value, and the rest of lhdist is imported only
inside functions. So it runs on a scheduler without lhdist, and on a worker with the wrong one.
"""

import asyncio
import pickle
import sys
import threading
from collections.abc import Callable
from typing import Any

import cloudpickle
from distributed import Scheduler, SchedulerPlugin, Worker, WorkerPlugin, get_worker

from lhdist.runtime import dask_internals
from lhdist.runtime.dask_internals import remove_plugins, run_on_loop

cloudpickle.register_pickle_by_value(sys.modules[__name__])
cloudpickle.register_pickle_by_value(dask_internals)

# ("done", result) or ("failed", error), both pickled; ("unfit", (address, why)); ("absent", None)
Outcome = tuple[str, Any]


class Parcel(WorkerPlugin):
    """Holds the pickled work, and opens it only on a worker that passes the checks."""

    def __init__(self, expected: dict[str, str], check: bytes, work: bytes) -> None:
        self._expected = expected
        self._pickled_check = check
        self._pickled_work = work

    def setup(self, worker: Worker) -> None:
        self._address = worker.address
        self._opening = threading.Lock()
        self._opened = False
        self._objection: str | None = None
        self._stopped = threading.Event()
        self._busy_threads: set[int] = set()

    def teardown(self, worker: Worker) -> None:
        self._stopped.set()

    def objection(self) -> str | None:
        """Why this worker must not compute, or None if it may."""
        with self._opening:
            if not self._opened:
                self._objection = self._difference() or self._open()
                self._opened, self._pickled_work = True, b""
        return self._objection

    def compute(self, item: bytes) -> Outcome:
        if objection := self.objection():
            return "unfit", (self._address, objection)
        from lhdist.runtime.task_runner import attempt

        self._busy_threads.add(threading.get_ident())  # before the test, so that `stop` sees it
        try:
            if self._stopped.is_set():
                return "absent", None
            return attempt(self._work, item, self._address, self._stopped)
        finally:
            self._busy_threads.discard(threading.get_ident())

    async def stop(self) -> None:
        """Start no more tasks, and return once those that are running have ended."""
        self._stopped.set()
        while self._busy_threads:
            await asyncio.sleep(0.02)

    def _difference(self) -> str | None:
        remedy = "Install the same lhdist and NumPy as on the client, and restart the worker."
        try:
            from lhdist.runtime.fingerprint import fingerprint

            found = fingerprint()
        except Exception as error:
            return f"it can't import lhdist ({error}). {remedy}"
        differences = [
            f"it has {name} {found.get(name)} where the client has {expected}"
            for name, expected in self._expected.items()
            if found.get(name) != expected
        ]
        return f"{', and '.join(differences)}. {remedy}" if differences else None

    def _open(self) -> str | None:
        from lhdist.errors import InputError, RunError

        try:
            if check := pickle.loads(self._pickled_check):
                check()
            self._work = pickle.loads(self._pickled_work)
        except (InputError, RunError) as error:
            return str(error)
        except Exception as error:
            return f"it can't load the job ({type(error).__name__}: {error})."
        return None


class Janitor(SchedulerPlugin):
    """Takes a parcel off a shared cluster if its client is killed before it can do so."""

    def __init__(self, parcel: str, client: str) -> None:
        self._parcel = parcel
        self._client = client

    def remove_client(self, scheduler: Scheduler, client: str) -> None:
        if client == self._client:
            run_on_loop(scheduler, remove_plugins(self._parcel, scheduler))


async def examine(name: str, dask_worker: Worker) -> str | None:
    """On a worker: run the checks, away from its event loop."""
    parcel: Any = dask_worker.plugins[name]
    return await asyncio.to_thread(parcel.objection)


async def stop(name: str, dask_worker: Worker) -> None:
    """On a worker: end its part in the run."""
    if parcel := dask_worker.plugins.get(name):
        await parcel.stop()  # type: ignore[attr-defined]


def task_function(name: str) -> Callable[[bytes], Outcome]:
    """What each task calls. Being nested, it is pickled by value inside Dask's graphs too."""

    def compute(item: bytes) -> Outcome:
        parcel: Any = get_worker().plugins.get(name)
        return parcel.compute(item) if parcel else ("absent", None)

    return compute
