"""One task on a worker that has passed its checks.

A failure is returned, not raised, so that Dask logs no traceback and the client words the message.
"""

import pickle
import threading
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cloudpickle

from lhdist.errors import InputError, RunError
from lhdist.runtime.blas import one_blas_thread

RETRY_PAUSES = (0.2, 1.0)


def attempt(
    work: Callable[[Any], object], item: bytes, worker: str, stopped: threading.Event
) -> tuple[str, bytes]:
    """("done", the pickled result) or ("failed", the pickled error to raise on the client)."""
    try:
        with one_blas_thread:
            return "done", cloudpickle.dumps(_with_retries(work, pickle.loads(item), stopped))
    except (InputError, RunError) as error:
        return "failed", _pickled(error)
    except BaseException as error:
        return "failed", _pickled(_explained(error, worker))


def _with_retries(work: Callable[[Any], object], item: object, stopped: threading.Event) -> object:
    for pause in RETRY_PAUSES:
        try:
            return work(item)
        except OSError:
            if stopped.wait(pause):
                raise
    return work(item)


def _explained(error: BaseException, worker: str) -> RunError:
    what = " ".join(f"{type(error).__name__}: {error}".split()).rstrip(":.")
    if isinstance(error, MemoryError):
        return RunError(
            f"Worker {worker} ran out of memory ({what}). "
            "Lower simulation.chunk_paths, or run fewer workers on each machine."
        )
    if isinstance(error, OSError):
        return RunError(f"A task failed {len(RETRY_PAUSES) + 1} times on worker {worker}: {what}.")
    frame = traceback.extract_tb(error.__traceback__)[-1]
    place = f"{frame.name}, {Path(frame.filename).name} line {frame.lineno}"
    return RunError(f"A task failed on worker {worker}: {what} (in {place}).")


def _pickled(error: InputError | RunError) -> bytes:
    """The error itself if it survives pickling, and else its message."""
    try:
        pickled = cloudpickle.dumps(error)
        pickle.loads(pickled)
    except Exception:
        kind = InputError if isinstance(error, InputError) else RunError
        return pickle.dumps(kind(str(error)))
    return pickled
