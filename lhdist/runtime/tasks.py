"""What passes between the client and a task, wherever the task runs."""

import pickle
from typing import Any

import cloudpickle

from lhdist.errors import InputError, RunError

WAIT: Any = object()
"""Stands for an item that can't be chosen until the result of an earlier one has been yielded."""


def serialize(value: object) -> bytes:
    """Pickle a value for the workers, or raise an InputError that says why that is impossible."""
    try:
        return cloudpickle.dumps(value)
    except Exception as error:
        raise InputError(
            f"The computation can't be sent to the workers: {error}. "
            "Its functions must not refer to open files, locks or connections."
        ) from error


def result_of(status: str, payload: bytes, memory_advice: str) -> Any:
    """Return the result of a task that is done, or raise the error of one that is not."""
    value = pickle.loads(payload)
    if status == "done":
        return value
    raise RunError(f"{value} {memory_advice}") if isinstance(value, MemoryError) else value
