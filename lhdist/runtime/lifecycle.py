"""Start and stop Dask in the user's process, and restore its logging and settings afterwards."""

import logging
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, TypeVar

NOISY_LOGGERS = (
    "asyncio",
    "dask_jobqueue",
    "distributed",
    "distributed.client",
    "distributed.gc",
    "tornado.application",
    "tornado.general",
)
SILENT = logging.CRITICAL + 1
CLOSE_SECONDS = 30
HANGUP = [signal.SIGHUP] if hasattr(signal, "SIGHUP") else []  # Windows has none

# Dask polls less and keeps shorter logs, to save CPU time and to keep its memory from growing.
LOW_OVERHEAD = {
    "distributed.admin.log-length": 100,
    "distributed.admin.low-level-log-length": 100,
    "distributed.admin.system-monitor.disk": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.log-length": 100,
    "distributed.admin.tick.interval": "1s",
    "distributed.diagnostics.nvml": False,
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
}

Resource = TypeVar("Resource")


class QuietDask:
    """A context that applies `LOW_OVERHEAD`, and silences Dask unless `lhdist.dask-logs` is set.

    Several threads may be inside at once, and the last to leave restores the earlier settings.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._entered = 0
        self._undo = ExitStack()

    def __enter__(self) -> None:
        import dask
        import distributed  # noqa: F401  (importing it sets the log levels that are saved below)

        with self._lock:
            self._entered += 1
            if self._entered > 1:
                return
            self._undo.enter_context(dask.config.set(LOW_OVERHEAD))
            if not dask_logs_wanted():
                for logger in map(logging.getLogger, NOISY_LOGGERS):
                    self._undo.callback(logger.setLevel, logger.level)
                    logger.setLevel(SILENT)

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._entered -= 1
            if self._entered == 0:
                self._undo.close()


quiet_dask = QuietDask()


def dask_logs_wanted() -> bool:
    import dask

    return bool(dask.config.get("lhdist.dask-logs", False))


def start(stack: ExitStack, create: Callable[[], Resource]) -> Resource:
    """Create a cluster or a client, and have `stack` close it.

    Dask can't close one that is half started, so Ctrl-C is delayed until the start is complete.
    """
    with uninterrupted(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Mismatched versions")  # WorkerPool's check is stricter
        stack.callback(_close, resource := create())
    return resource


def _close(resource: Any) -> None:
    with suppress(Exception):  # a failure to close must not hide the outcome of the run
        resource.close(timeout=CLOSE_SECONDS)


@contextmanager
def exit_on_signals() -> Iterator[None]:
    """Have SIGHUP and SIGTERM raise SystemExit, where they would end Python without cleaning up.

    Only the first counts, because a dropped connection sends SIGHUP twice. A signal that is handled
    or ignored already, as under `nohup`, is left so.
    """

    def leave(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_IGN)
        raise SystemExit(128 + number)

    with ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGTERM, *HANGUP):
                if signal.getsignal(number) == signal.SIG_DFL:
                    restore.callback(signal.signal, number, signal.signal(number, leave))
        yield


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Delay the first SIGINT, SIGTERM or SIGHUP until the block ends. A second acts at once."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    pending: list[int] = []
    restore = ExitStack()

    def delay(number: int, _: object) -> None:
        pending.append(number)
        restore.close()

    for number in (signal.SIGINT, signal.SIGTERM, *HANGUP):
        if callable(signal.getsignal(number)):
            restore.callback(signal.signal, number, signal.signal(number, delay))
    try:
        yield
    finally:
        restore.close()
        if pending:
            signal.raise_signal(pending[0])
