"""The tasks of one run, which are submitted in batches and whose results are yielded in order."""

import itertools
import pickle
import queue
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from distributed import Future, KilledWorker

from lhdist.errors import RunError
from lhdist.runtime import dask_internals
from lhdist.runtime.plugins import Outcome, task_function
from lhdist.runtime.tasks import WAIT, result_of, serialize
from lhdist.runtime.workers import POLL_SECONDS, ClusterMonitor, WorkerPool

SPARE_TASKS = 64  # these show an adaptive cluster with few workers that more are wanted
TASKS_PER_THREAD = 8
GATHER_SECONDS = 0.05  # the minimum time between two requests for results
MAX_UNAVAILABLE = 20  # how often a task may reach a worker that lacks the function


@dataclass
class Task:
    item: bytes
    outcome: Outcome | None = None  # set once the task is done or has failed
    times_unavailable: int = 0


class TaskQueue:
    """Keep a number of tasks in flight that depends on the cluster's size, not on the items'."""

    def __init__(self, monitor: ClusterMonitor, pool: WorkerPool, items: Iterator[object]) -> None:
        self._monitor = monitor
        self._pool = pool
        self._items = items
        self._function = task_function(pool.name)
        self._counter = itertools.count()
        self._in_order: deque[Task] = deque()
        self._in_flight: dict[Future, Task] = {}
        self._to_retry: list[Task] = []
        self._finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._gathered_at = 0.0

    def results(self, memory_advice: str) -> Iterator[Any]:
        """Yield each item's result in order, and raise the error of the first item that failed."""
        self._refill()
        while self._in_order:
            self._collect()
            while self._in_order and (outcome := self._in_order[0].outcome):
                self._in_order.popleft()
                yield result_of(*outcome, memory_advice)
            self._refill()

    def cancel(self) -> None:
        """Release every task, so that the scheduler drops those that have not started."""
        for future in self._in_flight:
            future.release()
        self._in_flight.clear()

    def _refill(self) -> None:
        self._monitor.poll()
        usable = self._monitor.usable
        if self._to_retry and usable:
            self._submit(self._to_retry, priority=1)
            self._to_retry = []
        capacity = SPARE_TASKS + TASKS_PER_THREAD * sum(usable.values())
        free = capacity - len(self._in_order)
        if free >= capacity // 8:
            items = itertools.islice(self._items, free)
            ready = itertools.takewhile(lambda item: item is not WAIT, items)
            tasks = [Task(serialize(item)) for item in ready]
            self._in_order.extend(tasks)
            self._submit(tasks)

    def _submit(self, tasks: list[Task], priority: int = 0) -> None:
        if not tasks:
            return
        dask_internals.clear_key_cache()
        # This is only a preference, because a strict list would strand tasks if its workers left.
        preferred = list(self._monitor.usable) if self._monitor.rejected else None
        futures = self._monitor.client.map(
            self._function,
            [task.item for task in tasks],
            key=[(self._pool.name, next(self._counter)) for _ in tasks],
            pure=False,
            priority=priority,
            fifo_timeout="0s",  # each batch has a lower priority than the batches before it
            workers=preferred or None,
            allow_other_workers=bool(preferred),
        )
        self._in_flight.update(zip(futures, tasks, strict=True))
        for future in futures:
            future.add_done_callback(self._finished.put)

    def _collect(self) -> None:
        """Wait briefly for tasks to finish, and record the outcomes of all that have."""
        try:
            futures = [self._finished.get(timeout=POLL_SECONDS)]
        except queue.Empty:
            return
        if len(self._in_flight) > 1 + self._finished.qsize():
            time.sleep(max(0.0, self._gathered_at + GATHER_SECONDS - time.monotonic()))
        self._gathered_at = time.monotonic()
        futures += [self._finished.get() for _ in range(self._finished.qsize())]
        outcomes = self._monitor.gather(futures)
        self._monitor.poll()  # if the scheduler is lost, report that and not the cancelled tasks
        for future, outcome in zip(futures, outcomes, strict=True):
            if outcome is None:
                outcome = "failed", pickle.dumps(self._explain_failure(future))
            self._record(self._in_flight.pop(future), outcome)
            future.release()

    def _record(self, task: Task, outcome: Outcome) -> None:
        status, payload = outcome
        if status == "rejected":
            self._pool.reject(*payload)
            self._to_retry.append(task)
        elif status == "unavailable":
            task.times_unavailable += 1
            if task.times_unavailable > MAX_UNAVAILABLE:
                raise RunError("A worker never received the computation. Restart the Dask cluster.")
            self._to_retry.append(task)
        else:
            task.outcome = outcome
            if status == "failed":
                self._items = iter(())

    def _explain_failure(self, future: Future) -> RunError | MemoryError:
        """Return an error that says why Dask itself gave up on a task."""
        if future.status != "error":
            return RunError("The Dask cluster cancelled the tasks. It may have been restarted.")
        error = self._monitor.call(future.exception)
        if isinstance(error, KilledWorker):
            deaths, address = dask_internals.describe_deaths(error)
            return MemoryError(
                f"{deaths} workers in turn died on the same task, the last at {address}. "
                "The usual cause is too little memory."
            )
        return RunError(f"Dask could not run a task: {type(error).__name__}: {error}")
