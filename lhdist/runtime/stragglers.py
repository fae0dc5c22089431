"""Telling bad workers from good ones, and choosing where a task is tried again.

A task that is late gets a second attempt, which costs little if the first was only long. Its worker
is blamed only if the second attempt wins by far. A worker that is blamed is still given tasks by
the scheduler, but the run never waits for them. One that it finishes in good time clears it.
"""

import logging
import random
import statistics
import time
from collections import Counter, defaultdict, deque
from collections.abc import Collection, Iterator, Mapping

from lhdist.runtime.attempts import Attempt
from lhdist.runtime.tasks import KnownWorkers

logger = logging.getLogger("lhdist")

SLACK_SECONDS = 2.0  # no task is late, and no worker is blamed, for less than this
FIRST_PATIENCE_SECONDS = 5.0  # until the usual time of a task is known
NAMING_SECONDS = 10.0  # a worker that is cleared within this time is not worth a warning
MOST_NAMED = 10
CANDIDATES = 4  # the number of idle workers, and of others, that an attempt is offered to


class Stragglers:
    """What a run has learnt of its workers."""

    def __init__(self, known: KnownWorkers) -> None:
        self.blamed, self._named = known.blamed, known.named
        self._seconds: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=16))
        self._usual: float | None = None
        self._late: set[str] = set()
        self._idle: list[str] = []
        self._trusted: list[str] = []
        self._room: Counter[str] = Counter()

    def patience(self, size: int) -> float:
        """Return the seconds after which a running task of so many units of work is late."""
        if self._usual is None:
            return FIRST_PATIENCE_SECONDS * size
        return SLACK_SECONDS + 1.5 * self._usual * size

    def blame(self, worker: str, reason: str) -> None:
        self.blamed.setdefault(worker, (time.monotonic(), reason))

    def note_success(self, worker: str, seconds: float) -> None:
        """Record the time of a unit of work. It may clear its worker, or show it to be too slow."""
        (recent := self._seconds[worker]).append(seconds)
        usual = max(self._usual or seconds, 0.02)
        if seconds <= 3 * usual and worker not in self._late:
            self.blamed.pop(worker, None)
        elif len(recent) >= 3 and min(list(recent)[-3:]) > 10 * usual:
            self.blame(worker, f"takes {seconds / usual:.0f} times as long as the others.")

    def note_overtaken(self, attempt: Attempt, seconds: float) -> None:
        """Judge an attempt at a task that another worker has just done in `seconds`."""
        if attempt.worker and attempt.running_since:
            waited = time.monotonic() - attempt.running_since
            if waited > SLACK_SECONDS + 2 * seconds:
                reason = f"was {waited:.0f} s into a task that another then did in {seconds:.1f} s."
                self.blame(attempt.worker, reason)

    def review(self, threads: Mapping[str, int], held: Mapping[str, list[Attempt]]) -> set[Attempt]:
        """Return the attempts not to wait for, given the usable workers and what each holds."""
        longest = [max(self._seconds[each]) for each in self._sound(threads) if self._seconds[each]]
        self._usual = statistics.median_low(longest) if longest else self._usual
        doubtful: set[Attempt] = set()
        self._late = set()
        for worker, attempts in held.items():
            late = list(filter(self._is_late, attempts))
            if late:
                self._late.add(worker)
            is_stalled = len(late) >= threads.get(worker, 0)
            doubtful.update(attempts if is_stalled or worker in self.blamed else late)

        good = [worker for worker in self._sound(threads) if worker not in self._late]
        self._idle = [worker for worker in good if worker not in held]
        proven = [worker for worker in good if self._seconds[worker]]
        # If most workers are late, the tasks have become longer, and busy workers shouldn't repeat.
        self._trusted = proven if 2 * len(self._late) <= len(held) else []
        self._room = Counter({worker: 2 * threads[worker] for worker in good})
        return doubtful

    def choose(self, excluded: Collection[str | None]) -> list[str]:
        """Return a few good workers to offer an attempt to, or none if none can spare the time."""
        chosen: set[str] = set()
        for workers in (self._idle, self._trusted):
            free = [
                each for each in self._sound(workers) if self._room[each] and each not in excluded
            ]
            chosen.update(random.Random().sample(free, min(len(free), CANDIDATES)))
        self._room.subtract(list(chosen)[:1])
        return sorted(chosen)

    def last_resort(self, workers: Collection[str]) -> list[str]:
        """Return the least doubtful of these workers, for a task that has no attempt under way."""
        return sorted(workers, key=lambda each: (each in self.blamed, each in self._late))[:1]

    def warn(self, *, at_once: bool = False) -> None:
        """Name each worker, once, that has been blamed for a while."""
        for worker, (since, reason) in self.blamed.items():
            is_due = at_once or time.monotonic() > since + NAMING_SECONDS
            if is_due and worker not in self._named:
                self._named.add(worker)
                if len(self._named) <= MOST_NAMED:
                    logger.warning("Worker %s %s Others take over its tasks.", worker, reason)
                elif len(self._named) == MOST_NAMED + 1:
                    logger.warning("More workers are slow or failing. They are not listed.")

    def _sound(self, workers: Collection[str]) -> Iterator[str]:
        return (worker for worker in workers if worker not in self.blamed)

    def _is_late(self, attempt: Attempt) -> bool:
        """Each further attempt gets more time, or a long task would spread to every worker."""
        deadline = self.patience(attempt.task.size) * 4**attempt.rank
        return bool(attempt.running_since and time.monotonic() > attempt.running_since + deadline)
