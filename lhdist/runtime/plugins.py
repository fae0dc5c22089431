"""The Dask plugins that bring a run's function to each worker once, and remove it afterwards.

This module and `dask_internals` are pickled by value, and the rest of lhdist is imported only
inside functions. So the plugins run on a scheduler that has no lhdist, and on a worker that has the
wrong version, where they can still report what is wrong.
"""

import asyncio
import pickle
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

import cloudpickle
from distributed import Scheduler, SchedulerPlugin, Worker, WorkerPlugin, get_worker

from lhdist.runtime import dask_internals
from lhdist.runtime.dask_internals import remove_plugins, run_on_loop

cloudpickle.register_pickle_by_value(sys.modules[__name__])
cloudpickle.register_pickle_by_value(dask_internals)

ARRIVAL_SECONDS = 120.0  # for the plugin to reach a worker
PAUSE_SECONDS = 1.0  # or a worker that can't compute would take every task, since it is the fastest


class TaskPlugin(WorkerPlugin):
    """Hold the pickled function, and load it only on a worker that passes the checks."""

    def __init__(self, versions: dict[str, str], check: bytes, function: bytes) -> None:
        self._versions = versions
        self._pickled_check = check
        self._pickled_function = function

    def setup(self, worker: Worker) -> None:
        self._address = worker.address
        self._lock = threading.Lock()
        self._checked = False
        self._rejection: str | None = None
        self._stopped = threading.Event()
        self._busy_threads: set[int] = set()

    def teardown(self, worker: Worker) -> None:
        self._stopped.set()

    def check(self) -> str | None:
        """Return the reason why this worker must not compute, or None. The checks run only once."""
        with self._lock:
            if not self._checked:
                self._rejection = self._compare_versions() or self._load()
                self._checked, self._pickled_function = True, b""
        return self._rejection

    def compute(self, item: bytes) -> tuple[Any, ...]:
        """Return the fields of a `tasks.Outcome`, which this worker may be unable to import."""
        if reason := self.check():
            self._stopped.wait(PAUSE_SECONDS)
            return "rejected", reason.encode(errors="replace"), self._address
        from lhdist.runtime.task_runner import run_task

        self._busy_threads.add(threading.get_ident())  # first, so that `stop` can't miss this task
        try:
            if self._stopped.is_set():
                return ("lost",)
            return tuple(run_task(self._function, item, self._address, self._stopped))
        finally:
            self._busy_threads.discard(threading.get_ident())

    async def stop(self) -> None:
        """Start no more tasks, and return once those that are running have ended."""
        self._stopped.set()
        while self._busy_threads:
            await asyncio.sleep(0.02)

    def _compare_versions(self) -> str | None:
        remedy = "Install the same lhdist and NumPy as on the client, and restart the worker."
        try:
            from lhdist.runtime.fingerprint import fingerprint

            found = fingerprint()
        except Exception as error:
            return f"it can't import lhdist ({error}). {remedy}"
        differences = [
            f"it has {name} {found.get(name)} where the client has {expected}"
            for name, expected in self._versions.items()
            if found.get(name) != expected
        ]
        return f"{', and '.join(differences)}. {remedy}" if differences else None

    def _load(self) -> str | None:
        from lhdist.errors import InputError, RunError

        try:
            if check := pickle.loads(self._pickled_check):
                check()
            self._function = pickle.loads(self._pickled_function)
        except (InputError, RunError) as error:
            return str(error)
        except Exception as error:
            return f"it can't load the computation ({type(error).__name__}: {error})."
        return None


class CleanupPlugin(SchedulerPlugin):
    """Remove a run's plugins from a shared cluster if the client is killed before it can do so."""

    def __init__(self, name: str, client: str) -> None:
        self._name = name
        self._client = client

    def remove_client(self, scheduler: Scheduler, client: str) -> None:
        if client == self._client:
            run_on_loop(scheduler, remove_plugins(self._name, scheduler))


async def check_worker(name: str, dask_worker: Worker) -> str | None:
    """Run a worker's checks in a thread, so that they don't block its event loop."""
    for _ in range(int(ARRIVAL_SECONDS / 0.05)):
        if name in dask_worker.plugins:
            break
        await asyncio.sleep(0.05)
    plugin: Any = dask_worker.plugins[name]
    return await asyncio.to_thread(plugin.check)


async def stop_worker(name: str, dask_worker: Worker) -> None:
    """End a worker's part in the run."""
    if plugin := dask_worker.plugins.get(name):
        await plugin.stop()  # type: ignore[attr-defined]


def task_function(name: str) -> Callable[[bytes], tuple[Any, ...]]:
    """Return the function that each task calls. It is nested, so that Dask pickles it by value."""

    def compute(item: bytes) -> tuple[Any, ...]:
        if name not in get_worker().plugins:
            time.sleep(PAUSE_SECONDS)
        plugin: Any = get_worker().plugins.get(name)
        return plugin.compute(item) if plugin else ("lost",)

    return compute
