"""How Dask behaves inside the user's process: quietly, and with nothing left behind."""

import logging
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Protocol, TypeVar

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

# Less polling, and short logs: the cores are for the workers, and memory must stay flat.
LEAN = {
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


class Closable(Protocol):
    def close(self, timeout: float) -> object: ...


C = TypeVar("C", bound=Closable)


class Quiet:
    """While any thread is inside, Dask is lean, and silent unless `lhdist.dask-logs` is set."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._inside = 0
        self._undo = ExitStack()

    def __enter__(self) -> None:
        import dask
        import distributed  # noqa: F401  (its import sets the levels that are saved below)

        with self._lock:
            self._inside += 1
            if self._inside > 1:
                return
            self._undo.enter_context(dask.config.set(LEAN))
            if not dask_logs_wanted():
                for logger in map(logging.getLogger, NOISY_LOGGERS):
                    self._undo.callback(logger.setLevel, logger.level)
                    logger.setLevel(SILENT)

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if self._inside == 0:
                self._undo.close()


quiet = Quiet()


def dask_logs_wanted() -> bool:
    import dask

    return bool(dask.config.get("lhdist.dask-logs", False))


def start(stack: ExitStack, make: Callable[[], C]) -> C:
    """Make a cluster or a client, which `stack` will close.

    Dask can't close what is half started, so Ctrl-C waits for the moment that this takes.
    """
    with uninterrupted(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Mismatched versions")  # the run has a stricter check
        made = make()
        stack.callback(_close, made)
    return made


def _close(thing: Closable) -> None:
    with suppress(Exception):  # a failure to close must not hide the outcome of the run
        thing.close(timeout=CLOSE_SECONDS)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back the first SIGINT or SIGTERM until the block ends. A second one acts at once."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    restore = ExitStack()

    def hold(number: int, _: object) -> None:
        held.append(number)
        restore.close()

    for number in (signal.SIGINT, signal.SIGTERM):
        if callable(signal.getsignal(number)):
            restore.callback(signal.signal, number, signal.signal(number, hold))
    try:
        yield
    finally:
        restore.close()
        if held:
            signal.raise_signal(held[0])
