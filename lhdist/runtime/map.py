"""An ordered, lazy `map` on a Dask cluster."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable
from contextlib import suppress
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from distributed import Client

Item = TypeVar("Item")
Result = TypeVar("Result")


def stream(
    client: Client,
    work: Callable[[Item], Result],
    items: Iterable[Item],
    check: Callable[[], None] | None = None,
) -> Generator[Result, None, None]:
    """Yield `work(item)` for each item in order, one Dask task each, in constant memory.

    `work` goes to each worker once, and runs with one BLAS thread. A worker calls it only if it has
    the client's lhdist and NumPy, and `check()` raises nothing there. No item is taken before there
    is a worker and those present have been checked. An item may be computed more than once, when a
    worker dies or `work` raises OSError.

    An InputError or RunError from `work` is raised as it is, in that item's turn; any other failure
    becomes a RunError. Close the generator when done with it (`contextlib.closing`): that drops
    the tasks that are queued and, except after Ctrl-C, waits for those that are running.
    """
    from lhdist.runtime.task_queue import Window
    from lhdist.runtime.watch import Watch
    from lhdist.runtime.workers import Crew

    watch = Watch(client)
    crew = Crew(watch)
    window = Window(watch, crew, iter(items))
    interrupted = False
    try:
        watch.look()
        crew.enlist(work, check)
        yield from window.results()
    except BaseException as error:
        # When the consumer is the one interrupted, that is the context of a GeneratorExit.
        interrupted = any(isinstance(e, KeyboardInterrupt) for e in (error, error.__context__))
        raise
    finally:
        with suppress(Exception):  # a cluster too broken to tidy must not hide why the run ended
            if watch.connected:
                window.cancel()
                crew.dismiss(hurry=interrupted)
        watch.close()
