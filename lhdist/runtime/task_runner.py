"""Run one task, with one BLAS thread and with retries.

An error is returned instead of raised, so that Dask logs no traceback for it.
"""

import os
import pickle
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import cloudpickle
from threadpoolctl import ThreadpoolController

from lhdist.errors import InputError, RunError
from lhdist.runtime.tasks import Outcome

RETRY_PAUSES = (0.2, 1.0)  # the seconds to wait before each retry after an OSError


def run_task(
    function: Callable[[Any], object], item: bytes, worker: str, stopped: threading.Event
) -> Outcome:
    """Call the function on a pickled item. Once `stopped` is set, it is not tried again."""
    started = time.perf_counter()
    try:
        with _one_blas_thread:
            result = cloudpickle.dumps(_retry(function, pickle.loads(item), stopped))
        return Outcome("done", result, worker, time.perf_counter() - started)
    except (InputError, RunError) as error:
        return Outcome("failed", _pickle_error(error), worker)
    except OSError as error:
        return Outcome("io-failed", _describe(error).encode(errors="replace"), worker)
    except BaseException as error:
        if not (worker or isinstance(error, Exception)):  # Ctrl-C, in the caller's own process
            raise
        return Outcome("failed", pickle.dumps(_explain(error, worker)), worker)


def _retry(function: Callable[[Any], object], item: object, stopped: threading.Event) -> object:
    for pause in RETRY_PAUSES:
        try:
            return function(item)
        except OSError:
            if stopped.wait(pause):
                raise
    return function(item)


def _describe(error: BaseException) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split()).rstrip(":.")


def _explain(error: BaseException, worker: str) -> RunError | MemoryError:
    what, where = _describe(error), f" on worker {worker}" if worker else ""
    if isinstance(error, MemoryError):
        return MemoryError(f"A task{where} ran out of memory ({what}).")
    frame = traceback.extract_tb(error.__traceback__)[-1]
    place = f"{frame.name}, {Path(frame.filename).name} line {frame.lineno}"
    return RunError(f"A task failed{where}: {what} (in {place}).")


def _pickle_error(error: InputError | RunError) -> bytes:
    """Pickle the error, or only its message if it is of a subclass that can't be unpickled."""
    try:
        pickle.loads(pickled := cloudpickle.dumps(error))
    except Exception:
        return pickle.dumps((InputError if isinstance(error, InputError) else RunError)(str(error)))
    return pickled


class OneBlasThread:
    """A context that limits BLAS (the linear algebra library) to one thread.

    The order of a threaded sum changes its last bits, and a result must not depend on the worker.
    Several tasks may be inside at once, and the last to leave restores the worker's own setting.
    """

    def __init__(self) -> None:
        if os.environ.get("OPENBLAS_NUM_THREADS") != "1":
            import scipy.linalg  # noqa: F401  (its own BLAS can be limited only once it is loaded)
        self._lock = threading.Lock()
        self._entered = 0
        self._undo = ExitStack()
        self._module_count = 0

    def __enter__(self) -> None:
        with self._lock:
            # The search for libraries is slow, and only an import can load a new one.
            if stale := self._module_count != len(sys.modules):
                self._module_count = len(sys.modules)
                self._libraries = ThreadpoolController().select(user_api="blas")
            with self._from_any_thread():
                limit = self._libraries.limit(limits=1)  # some libraries have a limit per thread
            if stale or self._entered == 0:
                self._undo.callback(limit.restore_original_limits)
            self._entered += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._entered -= 1
            if self._entered == 0:
                with self._from_any_thread():
                    self._undo.close()

    @contextmanager
    def _from_any_thread(self) -> Iterator[None]:
        """Let this thread limit OpenBLAS. By default threadpoolctl lets only the first do so."""
        self._clear_controlling_thread()
        yield
        self._clear_controlling_thread()

    def _clear_controlling_thread(self) -> None:
        for library in self._libraries.lib_controllers:
            if hasattr(library, "clear_controlling_thread"):
                library.clear_controlling_thread(force=True)


_one_blas_thread = OneBlasThread()
