"""The attempts at a run's tasks: submitting them, finding where they are, and fetching results.

Nothing here waits for a worker, since any worker may never answer.
"""

import concurrent.futures
import itertools
import pickle
import queue
import threading
import time
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from distributed import Future, KilledWorker

from lhdist.errors import RunError
from lhdist.runtime import dask_internals
from lhdist.runtime.monitor import POLL_SECONDS, ClusterMonitor
from lhdist.runtime.plugins import task_function
from lhdist.runtime.tasks import Outcome

FETCH_SECONDS = 0.05  # the minimum time between two requests for results
SURVEY_SECONDS = 0.5  # between requests for the tasks that each worker holds
STUCK_SECONDS = 1.0  # after which results that were requested together are requested one by one
STRANDED_SECONDS = 5.0  # after which an attempt that none of its workers has taken is given up

Request = concurrent.futures.Future[Any]


@dataclass(eq=False)
class Task:
    number: int
    item: bytes
    size: int = 1  # the units of work, to which its time is proportional
    outcome: Outcome | None = None  # set once the task is done or has failed for good
    attempts: list["Attempt"] = field(default_factory=list)  # those that have not ended
    failed_on: set[str] = field(default_factory=set)
    times_lost: int = 0


@dataclass(eq=False)
class Attempt:
    """One Dask task. Its `worker` is that of the last survey, and may be unknown."""

    task: Task
    future: Future
    candidates: Sequence[str]  # the workers that may run it, or none to allow all
    rank: int  # the number of the task's attempts that were under way when it was submitted
    seen_at: float = field(default_factory=time.monotonic)
    worker: str | None = None
    running_since: float | None = None


class Attempts:
    """The attempts that are under way."""

    def __init__(self, monitor: ClusterMonitor, name: str) -> None:
        self._monitor, self._name = monitor, name
        self._function = task_function(name)
        self._counter = itertools.count()
        self._by_key: dict[Any, Attempt] = {}
        self._news = threading.Event()
        self._finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._fetches: dict[Request, tuple[float, list[Attempt]]] = {}
        self._survey: Request | None = None
        self._stranded: list[Attempt] = []  # their candidates have all left or paused
        self._fetched_at = self._surveyed_at = time.monotonic()

    def submit(self, tasks: Sequence[Task], candidates: Sequence[str] = ()) -> None:
        """Queue the tasks for any worker or, ahead of all others, for one of the `candidates`."""
        dask_internals.clear_key_cache()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # Items may hold plans.
            futures = self._monitor.client.map(
                self._function,
                [task.item for task in tasks],
                key=[(self._name, next(self._counter)) for _ in tasks],
                pure=False,
                priority=1 if candidates else 0,
                fifo_timeout="0s",  # each batch has a lower priority than the batches before it
                workers=list(candidates) or None,
            )
        for task, future in zip(tasks, futures, strict=True):
            self._by_key[future.key] = Attempt(task, future, candidates, len(task.attempts))
            task.attempts.append(self._by_key[future.key])
            future.add_done_callback(self._on_finished)

    def release(self, attempt: Attempt) -> None:
        """Forget an attempt. The scheduler drops it, unless it has started."""
        del self._by_key[attempt.future.key]
        attempt.task.attempts.remove(attempt)
        attempt.future.release()

    def close(self) -> None:
        for request in filter(None, [self._survey, *self._fetches]):
            request.cancel()
        for attempt in list(self._by_key.values()):
            self.release(attempt)

    def ended(self) -> Iterator[tuple[Attempt, Outcome]]:
        """Wait briefly, and then release and yield each attempt whose outcome has arrived."""
        self._news.wait(POLL_SECONDS if self._finished.empty() else FETCH_SECONDS)
        self._news.clear()
        self._monitor.poll()  # if the scheduler is lost, report that and not the cancelled tasks
        stranded, self._stranded = [(each, Outcome("lost")) for each in self._stranded], []
        for attempt, outcome in [*self._fetch_finished(), *self._fetched(), *stranded]:
            if attempt.future.key in self._by_key:
                self.release(attempt)
                yield attempt, outcome

    def survey(self) -> dict[str, list[Attempt]] | None:
        """Return the attempts that each worker holds, or None if there is no new answer."""
        if self._survey is None and time.monotonic() > self._surveyed_at + SURVEY_SECONDS:
            stuck = self._separate_stuck_fetches()
            self._surveyed_at = time.monotonic()
            self._survey = self._start(partial(dask_internals.locate, self._monitor.client, stuck))
        if self._survey is None or not self._survey.done():
            return None
        places, self._survey = self._monitor.result(self._survey), None
        held, now = defaultdict(list), time.monotonic()
        for key, attempt in self._by_key.items():
            if (worker := places.get(key)) != attempt.worker:
                attempt.worker, attempt.running_since = worker, None
            if worker:
                attempt.seen_at = now
                held[worker].append(attempt)
            elif attempt.candidates and attempt.seen_at + STRANDED_SECONDS < self._surveyed_at:
                self._stranded += [] if attempt.future.done() else [attempt]
        for worker, attempts in held.items():
            # The scheduler doesn't know which of a worker's tasks are running. The oldest are.
            attempts.sort(key=lambda each: (each.running_since is None, not each.candidates))
            for attempt in attempts[: self._monitor.threads.get(worker, 1)]:
                attempt.running_since = attempt.running_since or now
        return held

    def _on_finished(self, future: Future) -> None:
        self._finished.put(future)
        if self._finished.qsize() == 1 or self._finished.qsize() >= len(self._by_key):
            self._news.set()

    def _start(self, method: Any) -> Request:
        request = self._monitor.start(method)
        request.add_done_callback(lambda _: self._news.set())
        return request

    def _fetch_finished(self) -> Iterator[tuple[Attempt, Outcome]]:
        """Request the results of finished attempts, and yield those that Dask gave up on."""
        count = self._finished.qsize()
        if count < len(self._by_key) and time.monotonic() < self._fetched_at + FETCH_SECONDS:
            return
        keys = [self._finished.get().key for _ in range(count)]
        wanted = []
        for attempt in filter(None, map(self._by_key.get, keys)):
            if attempt.future.status in ("error", "cancelled"):
                yield attempt, Outcome("failed", pickle.dumps(self._explain(attempt.future)))
            else:
                wanted.append(attempt)
        if wanted:
            self._fetch(wanted)

    def _fetch(self, attempts: list[Attempt]) -> None:
        keys, self._fetched_at = [each.future.key for each in attempts], time.monotonic()
        request = self._start(partial(dask_internals.fetch, self._monitor.client, keys))
        self._fetches[request] = self._fetched_at, attempts

    def _fetch_one_by_one(self, attempts: list[Attempt]) -> None:
        for attempt in attempts:
            if attempt.future.key in self._by_key:
                self._fetch([attempt])

    def _fetched(self) -> Iterator[tuple[Attempt, Outcome]]:
        for request in [each for each in self._fetches if each.done()]:
            _, attempts = self._fetches.pop(request)
            if results := self._monitor.result(request):
                yield from ((each, Outcome(*results[each.future.key])) for each in attempts)
            elif len(attempts) > 1:
                self._fetch_one_by_one(attempts)
            else:
                yield attempts[0], Outcome("lost")

    def _separate_stuck_fetches(self) -> list[Any]:
        """Keep one silent worker from holding up others' results, and return overdue keys.

        Time counts only up to the last survey, which shows that the scheduler itself was answering.
        """
        stuck = []
        for request, (started, attempts) in list(self._fetches.items()):
            if not request.done() and started + STUCK_SECONDS < self._surveyed_at:
                stuck += [each.future.key for each in attempts]
                if len(attempts) > 1:
                    del self._fetches[request]
                    request.cancel()
                    self._fetch_one_by_one(attempts)
        return stuck

    def _explain(self, future: Future) -> RunError | MemoryError:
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
