"""Dividing the runs' chunks into tasks, whose size comes from measured times.

A chunk depends on the job alone. A task is a stretch of one run's chunks, and its length changes
no bit of the result.
"""

import math
import statistics
from collections import deque
from collections.abc import Iterator, Sequence

from lhdist.engine.scenario import ScenarioRun
from lhdist.engine.task import Batch, ChunkTask, Stretch, StretchOutcome
from lhdist.runtime.session import Session
from lhdist.runtime.tasks import WAIT, serialize
from lhdist.store.lease import Lease

# What a task costs the client and the scheduler, and what each byte that passes through them adds.
_TASK_SECONDS, _BYTE_SECONDS = 0.005, 1e-8
_LARGE_PLAN_BYTES = 2**18
_SPARE_TASKS, _UNTIMED_BYTES = 64, 2**26  # limits on the tasks before the first has been timed
_RESULT_BYTES = 2**24  # of the chunks in one task, if their results can't be merged


def task_seconds(threads: int, cost: float, work: float) -> float:
    """Return how long a task should take if it `cost`s the client so many seconds.

    The client should be at most half busy. If the `work`, in seconds, is too little for that, the
    run takes work · cost / length on the client, and then the last task's length.
    """
    return min(2 * threads * cost, math.sqrt(work * cost))


class Dispatcher:
    """Makes the tasks of some runs. Call `record` with each outcome.

    The `batch` goes to every worker. It holds the plan of a run that is alone, and large plans that
    every worker is likely to need. Any other plan travels with each of its own tasks.
    """

    def __init__(self, runs: Sequence[ScenarioRun], lease: Lease | None, session: Session) -> None:
        self._runs, self._session = runs, session
        self._travelling: dict[int, bytes] = {}
        self.batch = Batch({})
        for number, run in enumerate(runs):
            task = ChunkTask(run.plan, run.store.location if run.store else None, lease)
            pickled = serialize(task) if len(runs) > 1 else b""
            is_popular = len(pickled) > _LARGE_PLAN_BYTES and run.chunks_to_come >= session.threads
            if is_popular or not pickled:
                self.batch.tasks[number] = task
            else:
                self._travelling[number] = pickled
        self._steps = sum(run.chunks_to_come * run.steps_per_chunk for run in runs)
        self._step_seconds: deque[float] = deque(maxlen=15)
        self._steps_left, self._issued, self._has_outcome = self._steps, 0, False

    def stretches(self) -> Iterator[Stretch]:
        """Yield the tasks. The runs take turns, so that little is wasted when one stops early."""
        turns = deque((number, 0) for number in range(len(self._runs)))
        while turns:
            number, first = turns.popleft()
            run = self._runs[number]
            while not run.done and not (self._may_issue(run) and run.may_need(first)):
                yield WAIT
            if run.done:
                continue
            end = min(first + self._length(number, first), run.finished.size)
            if end < run.finished.size:
                turns.append((number, end))
            self._issued += 1
            finished, task = run.finished[first:end].tolist(), self._travelling.get(number)
            self._steps_left -= finished.count(False) * run.steps_per_chunk
            yield Stretch(number, first, finished, not run.may_stop_early, task)

    def record(self, outcome: StretchOutcome) -> None:
        self._has_outcome = True
        if all(each.computed for each in outcome.chunks):
            steps = len(outcome.chunks) * self._runs[outcome.run].steps_per_chunk
            self._step_seconds.append(outcome.seconds / steps)

    def _may_issue(self, run: ScenarioRun) -> bool:
        """Single chunks would flood the client, so only a few precede the first outcome."""
        most = min(_SPARE_TASKS + 2 * self._session.threads, _UNTIMED_BYTES / run.record_bytes)
        return self._has_outcome or self._issued < most

    def _length(self, number: int, first: int) -> int:
        """Return a power of 2 that divides `first`, so that the task's sums merge into one row."""
        run, threads = self._runs[number], self._session.threads
        if not (threads and self._step_seconds):
            return 1
        step = statistics.median(self._step_seconds)
        sent = run.record_bytes + len(self._travelling.get(number, b""))
        seconds = task_seconds(threads, _TASK_SECONDS + sent * _BYTE_SECONDS, self._steps * step)
        # The last tasks are shorter, so that the workers end together.
        seconds = min(seconds, max(self._steps_left * step / threads / 2, seconds / 4))
        unmerged = run.array_bytes + run.record_bytes * run.may_stop_early
        most = min(seconds / (step * run.steps_per_chunk), _RESULT_BYTES / max(unmerged, 1))
        length = 1
        while length * math.sqrt(2) <= most and not first % (2 * length):
            if not run.may_need(first + 2 * length - 1):
                break
            length *= 2
        return length
