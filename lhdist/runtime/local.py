"""A cluster on this machine: a scheduler in this process, and single-threaded workers."""

from __future__ import annotations

import atexit
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

from lhdist.errors import RunError
from lhdist.runtime import dask_internals
from lhdist.runtime.config import ANY_LOOPBACK_PORT, LOOPBACK, Setup
from lhdist.runtime.lifecycle import SILENT, dask_logs_wanted, quiet, start
from lhdist.runtime.nanny import Nanny

if TYPE_CHECKING:
    from distributed import Client, LocalCluster

_spares: list[Nanny] = []


def warm_up(*modules: str) -> None:
    """Start the next local cluster's first process now, and have it import `modules`.

    A program that calls this before its own slow imports does them side by side with the worker's.
    """
    _spares.append(nanny := Nanny(*modules))
    atexit.register(nanny.close)


@contextmanager
def local_client(setup: Setup, tasks: int | None) -> Iterator[Client]:
    """A client of a new local cluster, with all its workers ready."""
    with ExitStack() as stack:
        # The processes come first, so that they import Dask while this one does.
        nannies = [stack.enter_context(_spares.pop() if _spares else Nanny())]
        nannies += [stack.enter_context(Nanny()) for _ in range(1, _size(setup, tasks))]
        import dask
        from distributed import Client

        stack.enter_context(quiet)
        cluster = start(stack, lambda: _scheduler(setup))
        for nanny in nannies:
            stack.callback(nanny.close)  # before the scheduler, which would wait for its workers
        for name, nanny in enumerate(nannies):
            options = {**dask_internals.worker_options(cluster), "name": name}
            nanny.employ(cluster.scheduler_address, options, dask.config.get("distributed"))
        client = start(stack, lambda: Client(cluster, set_as_default=False))
        for nanny in nannies:
            nanny.wait_until_ready()
        yield client


def _size(setup: Setup, tasks: int | None) -> int:
    size = setup.workers or dask_internals.available_cores()
    return size if tasks is None else min(size, tasks)


def _scheduler(setup: Setup) -> LocalCluster:
    """A LocalCluster with no workers of its own. It works out the options of ours."""
    from distributed import LocalCluster

    options: dict[str, Any] = {
        "host": None if "interface" in setup.options else LOOPBACK,
        "dashboard_address": ANY_LOOPBACK_PORT,
        "threads_per_worker": 1,
        "memory_limit": 0,  # a worker near its limit pauses, and might never resume
        **setup.options,
        "security": setup.security(),
        "silence_logs": False if dask_logs_wanted() else SILENT,
        "processes": True,
        "extensions": {},
    }
    try:
        options["scheduler_kwargs"] = {
            "dashboard": "dashboard_address" in setup.options,
            "extensions": dask_internals.extensions_without_spans(),
            **setup.options.get("scheduler_kwargs", {}),
        }
        return LocalCluster(n_workers=0, scheduler_sync_interval=60, **options)
    except Exception as error:
        raise RunError(f"The local Dask scheduler did not start: {error}") from error
