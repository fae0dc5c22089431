"""A cluster on this machine, with its scheduler in this process and single-threaded workers.

Dask's `Nanny` starts workers with `multiprocessing`, which runs the user's script again in each one
and lets Ctrl-C reach them. Here each worker is a plain interpreter in a process group of its own,
so scripts need no `__main__` guard, and only the client decides what an interrupt means.
"""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import TYPE_CHECKING, Any

from lhdist.errors import RunError
from lhdist.runtime import dask_internals
from lhdist.runtime.config import ANY_LOOPBACK_PORT, LOOPBACK, ClusterConfig
from lhdist.runtime.lifecycle import SILENT, dask_logs_wanted, quiet_dask, start

if TYPE_CHECKING:
    from distributed import Client, LocalCluster

READY = "ready"
START_SECONDS = 300
RESTART_PAUSE_SECONDS = 0.2
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


@contextmanager
def local_client(
    config: ClusterConfig, tasks: int | None, meanwhile: Callable[[], None] = lambda: None
) -> Iterator[Client]:
    """Start a local cluster, call `meanwhile`, and yield the client once every worker is ready."""
    with ExitStack() as stack:
        # The processes start first, so that they import Dask while this process does.
        size = config.workers or dask_internals.available_cores()
        size = max(size if tasks is None else min(size, tasks), 1)
        processes = [stack.enter_context(closing(WorkerProcess())) for _ in range(size)]
        import dask
        from distributed import Client

        stack.enter_context(quiet_dask)
        cluster = start(stack, lambda: _start_scheduler(config))
        for name, process in enumerate(processes):
            stack.callback(process.close)  # before the scheduler, which would wait for its workers
            options = {**dask_internals.worker_options(cluster), "name": name}
            options["silence_logs"] = False if dask_logs_wanted() else SILENT
            process.serve(cluster.scheduler_address, options, dask.config.get("distributed"))
        client = start(stack, lambda: Client(cluster, set_as_default=False))
        meanwhile()
        for process in processes:
            process.wait_until_ready()
        yield client


def _start_scheduler(config: ClusterConfig) -> LocalCluster:
    """Start a LocalCluster with no workers. It still computes the options for our own workers."""
    from distributed import LocalCluster

    options: dict[str, Any] = {
        "host": None if "interface" in config.options else LOOPBACK,
        "dashboard_address": ANY_LOOPBACK_PORT,
        "threads_per_worker": 1,
        "memory_limit": 0,  # a worker that nears a limit pauses, and might never resume
        **config.options,
        "security": config.security(),
        "silence_logs": False,  # Dask would silence the handlers of the user's own logs too
        "processes": True,
        "extensions": {},
    }
    try:
        options["scheduler_kwargs"] = {
            "dashboard": "dashboard_address" in config.options,
            "extensions": dask_internals.extensions_without_spans(),
            **config.options.get("scheduler_kwargs", {}),
        }
        return LocalCluster(n_workers=0, scheduler_sync_interval=60, **options)
    except Exception as error:
        raise RunError(f"The local Dask scheduler did not start: {error}") from error


class WorkerProcess:
    """A process that runs `local_worker`, and is restarted whenever it dies until it is closed.

    The process starts at once, and imports Dask while it waits for `serve` to be called.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._closed = threading.Event()
        self._first_status: Future[str] = Future()
        self._process = _spawn()

    def serve(self, *args: object) -> None:
        """Send the arguments of `local_worker.serve` to the process and to any that replace it."""
        threading.Thread(target=self._supervise, args=[pickle.dumps(args)], daemon=True).start()

    def wait_until_ready(self) -> None:
        try:
            status = self._first_status.result(START_SECONDS)
        except TimeoutError:
            status = f"it was not ready after {START_SECONDS} s"
        if status != READY:
            raise RunError(f"A local worker did not start: {status}.")

    def close(self) -> None:
        with self._lock:
            self._closed.set()
            _kill(self._process)

    def _supervise(self, arguments: bytes) -> None:
        self._first_status.set_result(_handshake(self._process, arguments))
        while True:
            self._process.wait()
            self._closed.wait(RESTART_PAUSE_SECONDS)
            with self._lock, suppress(RunError):
                if self._closed.is_set():
                    return
                _kill(self._process)
                self._process = _spawn()
            _handshake(self._process, arguments)


def _spawn() -> subprocess.Popen[bytes]:
    try:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "lhdist.runtime.local_worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **ONE_THREAD, "PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            start_new_session=True,  # Windows ignores this, and needs the flag below instead
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
    except OSError as error:
        raise RunError(f"Can't start a worker process: {error}. Try fewer workers.") from error


def _handshake(process: subprocess.Popen[bytes], arguments: bytes) -> str:
    """Send the arguments, and return the worker's status: `READY`, or why it did not start."""
    assert process.stdin
    assert process.stdout
    with suppress(OSError, ValueError):  # the process has died, or its pipes have been closed
        process.stdin.write(arguments)
        process.stdin.flush()
    with suppress(OSError, ValueError):
        if status := process.stdout.readline():
            return status.decode(errors="replace").strip()
    return f"its process ended with status {process.wait()}"


def _kill(process: subprocess.Popen[bytes]) -> None:
    with suppress(OSError), process:  # leaving the block closes the pipes and reaps the process
        process.kill()
