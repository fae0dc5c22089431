"""The program of a local worker process.

Its nanny sends orders on standard input, and reads one line of standard output to learn how the
start went. The process ends when standard input closes, so it can't outlive the client.
"""

import asyncio
import gc
import importlib
import logging
import os
import pickle
import sys
import threading
from concurrent.futures import Future
from typing import Any, BinaryIO, TextIO

from lhdist.runtime.nanny import READY


def main() -> None:
    # On Windows, loading NumPy or SciPy hangs while a thread waits on standard input
    # (numpy/numpy#24290), so the pipe moves to a descriptor that no library looks at.
    pipe = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    report = os.fdopen(os.dup(1), "w", buffering=1, encoding="utf-8")
    os.dup2(2, 1)  # what a task prints must not mix with the client's results
    orders: Future[tuple[Any, ...]] = Future()
    try:
        threading.Thread(target=_listen, args=[pipe, orders], daemon=True).start()
        gc.disable()  # imports make many objects and little garbage
        for module in ("distributed", *sys.argv[1:]):  # slow, so done before the orders come
            importlib.import_module(module)
        gc.freeze()
        gc.enable()
        # Dask does not support the proactor loop, which is the default on Windows.
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            runner.run(serve(report, *orders.result()))
    except Exception as error:
        print(*f"{error.__cause__ or error}".split(), file=report)
    finally:
        os._exit(1)


def _listen(pipe: BinaryIO, orders: Future[tuple[Any, ...]]) -> None:
    try:
        orders.set_result(pickle.load(pipe))
        pipe.read()
    finally:
        os._exit(1)


async def serve(
    report: TextIO, scheduler: str, options: dict[str, Any], config: dict[str, Any]
) -> None:
    """Work for `scheduler`, under the client's configuration of distributed."""
    import dask
    from distributed import Worker

    dask.config.set(distributed=config)
    if options["silence_logs"]:
        logging.disable()
    async with Worker(scheduler, **options) as worker:
        print(READY, file=report)
        await worker.finished()


if __name__ == "__main__":
    main()
