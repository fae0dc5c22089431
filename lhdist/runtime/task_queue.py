"""The tasks in flight: submitted in batches, finished in any order, handed over in order."""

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
from lhdist.runtime.watch import TICK, Watch
from lhdist.runtime.workers import Crew, pickled

SPARE_TASKS = 64  # lets a cluster with few workers or none see that more are wanted
TASKS_PER_THREAD = 8
BATCH_SECONDS = 0.05  # the least time between two gathers
MOST_ABSENCES = 20


@dataclass
class Task:
    item: bytes
    outcome: Outcome | None = None  # "done" or "failed"
    absences: int = 0


class Window:
    """Holds a number of tasks that follows the size of the cluster, however many items come."""

    def __init__(self, watch: Watch, crew: Crew, items: Iterator[object]) -> None:
        self._watch = watch
        self._crew = crew
        self._items = items
        self._function = task_function(crew.name)
        self._serial = itertools.count()
        self._in_order: deque[Task] = deque()
        self._in_flight: dict[Future, Task] = {}
        self._turned_away: list[Task] = []
        self._finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._gathered_at = 0.0

    def results(self) -> Iterator[Any]:
        """Each item's result, up to the first item that fails, whose error is raised."""
        self._refill()
        while self._in_order:
            self._collect()
            while self._in_order and (outcome := self._in_order[0].outcome):
                self._in_order.popleft()
                kind, payload = outcome
                if kind == "failed":
                    raise pickle.loads(payload)
                yield pickle.loads(payload)
            self._refill()

    def cancel(self) -> None:
        """Let go of every task, so that the scheduler drops those that have not started."""
        for future in self._in_flight:
            future.release()
        self._in_flight.clear()

    def _refill(self) -> None:
        self._watch.look()
        usable = self._watch.usable
        if self._turned_away and usable:
            self._submit(self._turned_away, priority=1)
            self._turned_away = []
        size = SPARE_TASKS + TASKS_PER_THREAD * sum(usable.values())
        room = size - len(self._in_order)
        if room >= size // 8:
            tasks = [Task(pickled(item)) for item in itertools.islice(self._items, room)]
            self._in_order.extend(tasks)
            self._submit(tasks)

    def _submit(self, tasks: list[Task], priority: int = 0) -> None:
        if not tasks:
            return
        dask_internals.clear_key_cache()
        # Only a preference: a strict list would strand the tasks if its workers left.
        preferred = list(self._watch.usable) if self._watch.unfit else None
        futures = self._watch.client.map(
            self._function,
            [task.item for task in tasks],
            key=[(self._crew.name, next(self._serial)) for _ in tasks],
            pure=False,
            priority=priority,
            fifo_timeout="0s",  # each batch ranks after those before it
            workers=preferred or None,
            allow_other_workers=bool(preferred),
        )
        self._in_flight.update(zip(futures, tasks, strict=True))
        for future in futures:
            future.add_done_callback(self._finished.put)

    def _collect(self) -> None:
        """Wait a moment for tasks to finish, and record the outcomes of all that have."""
        futures = self._next_batch()
        if not futures:
            return
        outcomes = self._watch.gather(futures)
        self._watch.look()  # a lost scheduler, rather than the tasks that it cancels
        for future, outcome in zip(futures, outcomes, strict=True):
            if outcome is None:
                error = self._watch.wait(self._watch.begin(_failure, future))
                outcome = "failed", pickle.dumps(error)
            self._record(self._in_flight.pop(future), outcome)
            future.release()

    def _next_batch(self) -> list[Future]:
        try:
            first = self._finished.get(timeout=TICK)
        except queue.Empty:
            return []
        if len(self._in_flight) > 1 + self._finished.qsize():
            time.sleep(max(0.0, self._gathered_at + BATCH_SECONDS - time.monotonic()))
        self._gathered_at = time.monotonic()
        return [first, *(self._finished.get() for _ in range(self._finished.qsize()))]

    def _record(self, task: Task, outcome: Outcome) -> None:
        kind, payload = outcome
        if kind == "unfit":
            self._crew.exclude(*payload)
            self._turned_away.append(task)
        elif kind == "absent":
            task.absences += 1
            if task.absences > MOST_ABSENCES:
                raise RunError("The job does not reach some worker. Restart the Dask cluster.")
            self._turned_away.append(task)
        else:
            task.outcome = outcome
            if kind == "failed":
                self._items = iter(())


async def _failure(future: Future) -> RunError:
    """Why Dask itself gave up on a task."""
    if future.status != "error":
        return RunError("The Dask cluster cancelled the run's tasks. It may have been restarted.")
    error = await future.exception()
    if isinstance(error, KilledWorker):
        deaths, address = dask_internals.describe_deaths(error)
        return RunError(
            f"{deaths} workers in turn died on the same task, the last at "
            f"{address}. The usual cause is too little memory: lower "
            "simulation.chunk_paths, or run fewer workers on each machine."
        )
    return RunError(f"Dask could not run a task: {type(error).__name__}: {error}")
