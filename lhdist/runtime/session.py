"""One cluster for all the stages of a job. Importing this module does not import Dask."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

from lhdist.runtime.connect import ClusterSpec, cluster_client, in_process
from lhdist.runtime.in_process import START_SECONDS, InProcess, workers_would_pay
from lhdist.runtime.map import MEMORY_ADVICE, ordered_map
from lhdist.runtime.tasks import KnownWorkers

if TYPE_CHECKING:
    from distributed import Client

Item = TypeVar("Item")
Result = TypeVar("Result")

TRIP_SECONDS = 0.25  # less work than this is not worth sending even to workers that are running


class Session:
    """Connects when a stage first needs workers, and keeps them and what it learns of them.

    `tasks` is the number of tasks that the main stage is expected to have. A cluster that an
    earlier stage starts is sized for it.
    """

    def __init__(self, spec: ClusterSpec, stack: ExitStack) -> None:
        self._spec, self._stack = spec.for_other_tasks(), stack
        self._client: Client | None = None
        self._known = KnownWorkers()
        self.tasks = 0

    @property
    def threads(self) -> int:
        """The number of worker threads that were last seen, which is 0 until any are used."""
        return self._known.threads

    def map(
        self,
        function: Callable[[Item], Result],
        items: Iterable[Item],
        seconds: float,
        meanwhile: Callable[[], None],
        **options: Any,
    ) -> Generator[Result, None, None]:
        """Run the main stage, as `connect` and `ordered_map` would with these arguments."""
        here = None if self._client else in_process(self._spec, self.tasks, seconds)
        if here or self._client:
            meanwhile()
        else:
            self._connect(self.tasks, meanwhile)
        yield from self._map(here, function, iter(items), self.tasks, **options)

    def compute(
        self,
        function: Callable[[Item], Result],
        items: Sequence[Item],
        seconds: float,
        progress: Callable[[int, int], None] | None = None,
    ) -> list[Result]:
        """Return the results of a stage that should take at least `seconds` in all.

        It runs in this process unless workers pay, and gives the same bits in either place.
        """
        if not items:
            return []
        here = self._place_for(len(items), seconds)
        results: list[Result] = []
        report = progress or (lambda done, total: None)
        report(0, len(items))
        with closing(self._map(here, function, iter(items), len(items))) as found:
            for result in found:
                results.append(result)
                report(len(results), len(items))
        return results

    def _place_for(self, tasks: int, seconds: float) -> InProcess | None:
        """Return this process, or None for the workers."""
        spec, kind = self._spec, self._spec.config.type
        if spec.workers == 0:
            return InProcess()
        if spec.client or (self._client and kind != "local"):
            pays = seconds >= TRIP_SECONDS
        elif kind == "local":
            pays = workers_would_pay(tasks, seconds)
        elif not self.tasks:  # A job with nothing to simulate must not need its cluster.
            return InProcess()
        elif kind == "scheduler":
            pays = seconds >= TRIP_SECONDS
        else:  # An error in a small job's input should not wait in a batch queue.
            pays = tasks > 1 and seconds > START_SECONDS
        return None if pays else InProcess(tasks)

    def _map(
        self,
        here: InProcess | None,
        function: Callable[[Any], Any],
        items: Iterator[Any],
        tasks: int,
        memory_advice: str = MEMORY_ADVICE,
        **options: Any,
    ) -> Generator[Any, None, None]:
        if here and not (yield from here.map(function, items, memory_advice)):
            return
        client = self._client or self._connect(max(tasks, self.tasks))
        yield from ordered_map(
            client, function, items, memory_advice=memory_advice, known=self._known, **options
        )

    def _connect(self, tasks: int, meanwhile: Callable[[], None] = lambda: None) -> Client:
        self._client = self._stack.enter_context(cluster_client(self._spec, tasks, meanwhile))
        return self._client


Where = ClusterSpec | Session


@contextmanager
def session_on(where: Where) -> Iterator[Session]:
    """Yield a session, and on exit stop whatever it started. One that is given stays open."""
    with ExitStack() as stack:
        yield where if isinstance(where, Session) else Session(where, stack)
