"""One BLAS thread for every task, since the order of a threaded sum changes its last bits."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from threadpoolctl import ThreadpoolController


class OneBlasThread:
    """Limits BLAS while any thread is inside. The last to leave restores the worker's setting."""

    def __init__(self) -> None:
        if os.environ.get("OPENBLAS_NUM_THREADS") != "1":
            import scipy.linalg  # noqa: F401  (has its own BLAS, which must be loaded to be limited)
        self._lock = threading.Lock()
        self._inside = 0
        self._undo = ExitStack()
        self._modules = 0

    def __enter__(self) -> None:
        with self._lock:
            # The search for libraries is slow, and only an import can bring a new one.
            stale = self._modules != len(sys.modules)
            if stale:
                self._modules = len(sys.modules)
                self._libraries = ThreadpoolController().select(user_api="blas")
            with self._in_control():
                limit = self._libraries.limit(limits=1)  # some libraries keep one for each thread
            if stale or self._inside == 0:
                self._undo.callback(limit.restore_original_limits)
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if self._inside == 0:
                with self._in_control():
                    self._undo.close()

    @contextmanager
    def _in_control(self) -> Iterator[None]:
        """threadpoolctl obeys only the first thread that limits OpenBLAS, unless told to forget."""
        self._forget_control()
        yield
        self._forget_control()

    def _forget_control(self) -> None:
        for library in self._libraries.lib_controllers:
            if hasattr(library, "clear_controlling_thread"):
                library.clear_controlling_thread(force=True)


one_blas_thread = OneBlasThread()
