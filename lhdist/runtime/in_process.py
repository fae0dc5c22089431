"""Tasks that run in the caller's own process, without Dask."""

import contextvars
import math
import pickle
import threading
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from typing import Any

from lhdist.runtime import dask_internals
from lhdist.runtime.tasks import serialize

START_SECONDS = 1.5  # about what it takes to start local workers
TRIAL_SECONDS = 0.5  # a shorter trial would mostly time the first task's imports


@dataclass(frozen=True)
class InProcess:
    """Stands in for a Dask client, and has `ordered_map` compute in this process.

    If the number of `tasks` is given, they move to local workers once their measured time shows
    that this would pay.
    """

    tasks: int | None = None

    def map(
        self, function: Callable[[Any], object], items: Iterator[object], memory_advice: str
    ) -> Generator[Any, None, bool]:
        """Yield results in order, and return whether the remaining items are left to workers."""
        from lhdist.runtime.task_runner import run_task

        # A copy has the memory layout that a worker's has, on which the last bits may depend.
        function = pickle.loads(serialize(function))
        seconds, last = 0.0, math.inf
        for done, item in enumerate(items, start=1):
            context = contextvars.Context()  # without the caller's `numpy.seterr`
            outcome = context.run(run_task, function, serialize(item), "", threading.Event())
            yield outcome.result(memory_advice)
            seconds += outcome.seconds
            each, last = min(outcome.seconds, last), outcome.seconds
            # If there are more tasks than were expected, as many again may follow.
            left = 0 if self.tasks is None else abs(self.tasks - done)
            if seconds > TRIAL_SECONDS and workers_would_pay(left, left * each):
                return True
        return False


def workers_would_pay(tasks: int, seconds: float) -> bool:
    """Return whether local workers would save more of the tasks' `seconds` than they cost."""
    if tasks < 2 or seconds < START_SECONDS:
        return False
    return seconds - seconds / min(tasks, dask_internals.available_cores()) > START_SECONDS
