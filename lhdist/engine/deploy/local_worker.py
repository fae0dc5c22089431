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
from typing import Any, TextIO

from lhdist.engine.deploy.nanny import READY


def main() -> None:
    report = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)  # what a task prints must not mix with the client's results
    orders: Future[tuple[Any, ...]] = Future()
    try:
        threading.Thread(target=_listen, args=[orders], daemon=True).start()
        gc.disable()  # imports make many objects and little garbage
        for module in ("distributed", *sys.argv[1:]):  # slow, so done before the orders come
            importlib.import_module(module)
        gc.freeze()
        gc.enable()
        asyncio.run(serve(report, *orders.result()))
    except Exception as error:
        print(*f"{error.__cause__ or error}".split(), file=report)
    finally:
        os._exit(1)


def _listen(orders: Future[tuple[Any, ...]]) -> None:
    try:
        orders.set_result(pickle.load(sys.stdin.buffer))
        sys.stdin.buffer.read()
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
