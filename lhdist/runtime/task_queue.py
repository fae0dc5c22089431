"""The tasks of one run, whose results are yielded in order whatever single workers do."""

import itertools
import logging
import time
from collections import deque
from collections.abc import Iterator
from typing import Any

from lhdist.errors import RunError
from lhdist.runtime.attempts import Attempt, Attempts, Task
from lhdist.runtime.monitor import ClusterMonitor
from lhdist.runtime.stragglers import Stragglers
from lhdist.runtime.tasks import WAIT, KnownWorkers, Outcome, serialize, size_of
from lhdist.runtime.workers import WorkerPool

logger = logging.getLogger("lhdist")

SPARE_TASKS = 64  # these show an adaptive cluster with few workers that more are wanted
TASKS_PER_THREAD = 8
LATE_SECONDS = 1.0  # the wait for the next result, after which the others no longer count
MAX_WAITING_BYTES = 2**29  # of the results that wait for an earlier one
TASK_BYTES = 1000  # what keeping a task costs, beside its result
MAX_FAILED_WORKERS = 3  # a task that so many can't read or write for is not the workers' fault
MAX_TIMES_LOST = 20
QUIET_SECONDS = 60.0  # the least time without a result that the user is told of


class TaskQueue:
    """Keep a number of tasks in flight that depends on the cluster's size, not on the items'.

    Results that wait for an earlier one count as tasks in flight until that one is late. They are
    then limited only by their memory, so the other workers stay busy while it is tried again.
    """

    def __init__(
        self,
        monitor: ClusterMonitor,
        pool: WorkerPool,
        items: Iterator[object],
        known: KnownWorkers,
    ) -> None:
        self._monitor, self._pool, self._items, self._known = monitor, pool, items, known
        self._attempts = Attempts(monitor, pool.name)
        self.stragglers = Stragglers(known)
        self._in_order: deque[Task] = deque()
        self._numbers = itertools.count()
        self._to_retry: list[Task] = []
        self.unfinished = self._waiting_bytes = 0
        self._waiting_since = time.monotonic()  # for the next result in order
        self._heard_at: float | None = None  # when the last task was done

    def results(self, memory_advice: str) -> Iterator[Any]:
        """Yield each item's result in order, and raise the error of the first item that failed."""
        self._refill()
        while self._in_order:
            for attempt, outcome in self._attempts.ended():
                self._record(attempt, outcome)
            if (held := self._attempts.survey()) is not None:
                self._overtake(held)
            self._retry()
            self._refill()
            while self._in_order and (ready := self._in_order[0].outcome):
                self._in_order.popleft()
                self._waiting_bytes -= TASK_BYTES + len(ready.payload)
                yield ready.result(memory_advice)
                self._waiting_since = time.monotonic()
            self._refill()

    def cancel(self) -> None:
        """Release every task, so that the scheduler drops those that have not started."""
        self._attempts.close()

    def _refill(self) -> None:
        self._known.threads = sum(self._monitor.usable.values())
        capacity = SPARE_TASKS + TASKS_PER_THREAD * self._known.threads
        is_late = time.monotonic() - self._waiting_since > LATE_SECONDS
        free = capacity - (self.unfinished if is_late else len(self._in_order))
        if free >= capacity // 8 and self._waiting_bytes < MAX_WAITING_BYTES:
            items = itertools.islice(self._items, free)
            ready = itertools.takewhile(lambda item: item is not WAIT, items)
            tasks = [Task(next(self._numbers), serialize(item), size_of(item)) for item in ready]
            if tasks:
                self._in_order.extend(tasks)
                self.unfinished += len(tasks)
                self._attempts.submit(tasks)

    def _record(self, attempt: Attempt, outcome: Outcome) -> None:
        task, status = attempt.task, outcome.status
        if status == "done":
            self.stragglers.note_success(outcome.worker, outcome.seconds / task.size)
            self._heard_at = time.monotonic()
        elif status == "rejected":
            self._pool.reject(outcome.worker, outcome.payload.decode())
        elif status == "io-failed":
            self.stragglers.blame(
                outcome.worker, f"can't read or write: {outcome.payload.decode()}."
            )
            task.failed_on.add(outcome.worker)
        elif status == "lost":
            task.times_lost += 1
        if task.outcome:
            return
        if status in ("done", "failed") or (status == "io-failed" and self._is_hopeless(task)):
            self._finish(task, outcome)
        elif task.times_lost > MAX_TIMES_LOST:
            raise RunError(f"A task was lost {task.times_lost} times. Restart the Dask cluster.")
        elif not task.attempts:
            self._to_retry.append(task)

    def _is_hopeless(self, task: Task) -> bool:
        everywhere = task.failed_on >= self._monitor.usable.keys()
        return everywhere or len(task.failed_on) >= MAX_FAILED_WORKERS

    def _finish(self, task: Task, outcome: Outcome) -> None:
        task.outcome = outcome
        self.unfinished -= 1
        self._waiting_bytes += TASK_BYTES + len(outcome.payload)
        if outcome.status != "done":
            self._items = iter(())
            return
        for other in list(task.attempts):
            self.stragglers.note_overtaken(other, outcome.seconds)
            # A bad worker keeps its attempts. The scheduler would replace them with fresh tasks.
            if other.worker not in self.stragglers.blamed:
                self._attempts.release(other)

    def _overtake(self, held: dict[str, list[Attempt]]) -> None:
        """Give a further attempt to each task whose attempts are all in doubt."""
        doubtful = self.stragglers.review(self._monitor.usable, held)
        for task in sorted({attempt.task for attempt in doubtful}, key=lambda task: task.number):
            if not task.outcome and doubtful.issuperset(task.attempts):
                tried = task.failed_on.union(str(attempt.worker) for attempt in task.attempts)
                if candidates := self.stragglers.choose(tried):
                    self._attempts.submit([task], candidates)
        self.stragglers.warn()
        self._warn_if_stalled()

    def _retry(self) -> None:
        """Submit the tasks that have no attempt left. Without a usable worker, they wait."""
        while self._to_retry and (usable := self._monitor.usable):
            task = self._to_retry.pop()
            untried = usable.keys() - task.failed_on or usable.keys()
            candidates = self.stragglers.choose(task.failed_on)
            self._attempts.submit([task], candidates or self.stragglers.last_resort(untried))

    def _warn_if_stalled(self) -> None:
        if self._heard_at is None or not self._in_order:
            return
        quiet = time.monotonic() - self._heard_at
        oldest = self._in_order[0]
        workers = [attempt.worker for attempt in oldest.attempts if attempt.worker]
        if workers and quiet > max(QUIET_SECONDS, 10 * self.stragglers.patience(oldest.size)):
            self._heard_at = None
            logger.warning(
                "No task has ended for %.0f s. The run is waiting for worker %s, and no other can "
                "take over. Check that worker and the store, or start another worker.",
                quiet,
                workers[0],
            )
