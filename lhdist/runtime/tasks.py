"""What passes between the client and a task, wherever the task runs."""

import pickle
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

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


def size_of(item: object) -> int:
    """Return the number of units of work in an item, which is 1 unless it has a `task_size`."""
    return getattr(item, "task_size", 1)


@dataclass
class KnownWorkers:
    """What one stage of a job has learnt of the workers, for the next to start from."""

    threads: int = 0
    blamed: dict[str, tuple[float, str]] = field(default_factory=dict)  # since when, and for what
    named: set[str] = field(default_factory=set)  # those that the user has been warned of
    rejections: set[str] = field(default_factory=set)  # the warnings of failed checks


class Outcome(NamedTuple):
    """How an attempt at a task ended. The `payload` depends on the status.

    - "done": the pickled result.
    - "failed": the pickled error, which any worker would raise.
    - "io-failed": the text of an OSError, which another worker may not meet.
    - "rejected": the text of the reason why the worker failed its checks.
    - "lost": nothing. The worker lacked the function, or left with the result.

    `worker` is an address, and is empty in the caller's own process.
    """

    status: Literal["done", "failed", "io-failed", "rejected", "lost"]
    payload: bytes = b""
    worker: str = ""
    seconds: float = 0.0

    def result(self, memory_advice: str) -> Any:
        """Return the result of a task that is done, or raise the error of one that failed."""
        where = f" on worker {self.worker}" if self.worker else ""
        if self.status == "io-failed":
            raise RunError(f"A task kept failing{where}: {self.payload.decode()}.")
        value = pickle.loads(self.payload)
        if self.status == "done":
            return value
        raise RunError(f"{value} {memory_advice}") if isinstance(value, MemoryError) else value
