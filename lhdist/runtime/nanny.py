"""Keeping one local worker process alive.

Dask's own nanny starts workers with `multiprocessing`, which runs the user's script again in each
one and lets Ctrl-C reach them. This one starts a plain interpreter in a session of its own, so
scripts need no `__main__` guard, and the client alone decides what an interrupt means.
"""

import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import Future
from contextlib import suppress
from typing import Self

from lhdist.errors import RunError

READY = "ready"
START_SECONDS = 300
RESTART_PAUSE = 0.2
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


class Nanny:
    """Starts a worker process at once, and another whenever it dies, until closed.

    The first process imports `modules` while it waits for its orders.
    """

    def __init__(self, *modules: str) -> None:
        self._lock = threading.Lock()
        self._closed = threading.Event()
        self._first_report: Future[str] = Future()
        self._process = _launch(*modules)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def employ(self, *orders: object) -> None:
        """Give the process, and each successor, the arguments of `local_worker.serve`."""
        threading.Thread(target=self._mind, args=[pickle.dumps(orders)], daemon=True).start()

    def wait_until_ready(self) -> None:
        try:
            report = self._first_report.result(START_SECONDS)
        except TimeoutError:
            report = f"it was not ready after {START_SECONDS} s"
        if report != READY:
            raise RunError(f"A local worker did not start: {report}.")

    def close(self) -> None:
        with self._lock:
            self._closed.set()
            _end(self._process)

    def _mind(self, orders: bytes) -> None:
        self._first_report.set_result(_brief(self._process, orders))
        while True:
            self._process.wait()
            self._closed.wait(RESTART_PAUSE)
            with self._lock, suppress(RunError):
                if self._closed.is_set():
                    return
                _end(self._process)
                self._process = _launch()
            _brief(self._process, orders)


def _launch(*modules: str) -> subprocess.Popen[bytes]:
    try:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "lhdist.runtime.local_worker", *modules],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **ONE_THREAD, "PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            # Keep Ctrl-C from the worker. Windows ignores the first option, and needs the second.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
    except OSError as error:
        raise RunError(f"Can't start a worker process: {error}. Try fewer workers.") from error


def _brief(process: subprocess.Popen[bytes], orders: bytes) -> str:
    """Send the orders, and return the answer: `READY`, or what went wrong."""
    assert process.stdin
    assert process.stdout
    with suppress(OSError, ValueError):  # it has died, or has been closed
        process.stdin.write(orders)
        process.stdin.flush()
    with suppress(OSError, ValueError):
        if report := process.stdout.readline():
            return report.decode(errors="replace").strip()
    return f"its process ended with status {process.wait()}"


def _end(process: subprocess.Popen[bytes]) -> None:
    with suppress(OSError), process:  # closes the pipes and reaps the process
        process.kill()
