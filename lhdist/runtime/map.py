"""An ordered, lazy `map` on a Dask cluster. Importing this module does not import Dask."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import TYPE_CHECKING, Any, TypeVar

from lhdist.runtime.config import ClusterConfig
from lhdist.runtime.in_process import InProcess
from lhdist.runtime.local import local_client
from lhdist.runtime.tasks import KnownWorkers

if TYPE_CHECKING:
    from distributed import Client

Item = TypeVar("Item")
Result = TypeVar("Result")

MEMORY_ADVICE = "Give each worker more memory, or run fewer workers on each machine."


def ordered_map(
    client: Client | InProcess,
    function: Callable[[Item], Result],
    items: Iterable[Item],
    check: Callable[[], None] | None = None,
    memory_advice: str = MEMORY_ADVICE,
    watch: Callable[[], None] | None = None,
    known: KnownWorkers | None = None,
) -> Generator[Result, None, None]:
    """Yield `function(item)` for each item in order, with one Dask task each, in constant memory.

    Close the generator when you are done with it (`contextlib.closing`). That drops the tasks that
    are queued and, except after Ctrl-C, waits a few seconds for those that are running.

    Parameters
    ----------
    client : distributed.Client or InProcess
        Where to compute, as `connect` yields it.
    function : callable
        It is sent to each worker once, and runs with one BLAS thread. It may be called more than
        once for an item, if a worker dies, is late or meets an OSError. Such a call may even go on
        after the map has ended, and must then do no harm.
    items : iterable
        No item is taken until there is a worker and the workers present have been checked. While
        some result is still to come, it may yield `tasks.WAIT`, and is then asked again later.
    check : callable, optional
        It runs once on each worker, and raises if that worker must not be used. Every worker is
        also checked for the client's versions of Python, lhdist and NumPy.
    memory_advice : str, optional
        The remedy to add to the error if a worker runs out of memory.
    watch : callable, optional
        It runs here, often, while workers compute. It raises to end the run.
    known : KnownWorkers, optional
        What earlier maps have learnt of these workers. It is kept up to date.

    Raises
    ------
    InputError, RunError
        Either is passed on unchanged from `function`, after the results of the earlier items. Any
        other failure becomes a RunError.
    """
    items, known = iter(items), known or KnownWorkers()
    where: AbstractContextManager[Client]
    if isinstance(client, InProcess):
        if not (yield from client.map(function, items, memory_advice)):
            return
        where = local_client(ClusterConfig("local"), client.tasks)
    else:
        where = nullcontext(client)
    with where as cluster:
        yield from _on_cluster(cluster, function, items, check, memory_advice, watch, known)


def _on_cluster(
    client: Client,
    function: Callable[[Any], object],
    items: Iterator[object],
    check: Callable[[], None] | None,
    memory_advice: str,
    watch: Callable[[], None] | None,
    known: KnownWorkers,
) -> Generator[Any, None, None]:
    from lhdist.runtime.monitor import ClusterMonitor
    from lhdist.runtime.task_queue import TaskQueue
    from lhdist.runtime.workers import WorkerPool

    monitor = ClusterMonitor(client, watch)
    pool = WorkerPool(monitor, known)
    tasks = TaskQueue(monitor, pool, items, known)
    ending: BaseException | None = None
    try:
        monitor.poll()
        pool.start(function, check)
        yield from tasks.results(memory_advice)
    except BaseException as error:
        # If an error or Ctrl-C reaches the consumer, it is the context of a GeneratorExit here.
        ending = error.__context__ if isinstance(error, GeneratorExit) else error
        raise
    finally:
        if ending is None:
            tasks.stragglers.warn(at_once=True)
        interrupted = isinstance(ending, KeyboardInterrupt | SystemExit)
        monitor.stop_watching()
        with suppress(Exception):  # a failure to clean up must not hide why the run ended
            tasks.cancel()
            if monitor.connected:
                if tasks.unfinished and (sound := monitor.usable.keys() - tasks.stragglers.blamed):
                    pool.stop(sound, interrupted)
                pool.close(interrupted)
        monitor.close()
