"""The main program of a local worker process, which `local.WorkerProcess` starts.

The client sends the arguments of `serve` through one pipe, and reads a line of status from another.
The process ends when the first pipe closes, so it can't outlive the client.
"""

import asyncio
import gc
import importlib
import logging
import os
import pickle
import threading
from concurrent.futures import Future
from typing import Any, BinaryIO, TextIO

from lhdist.runtime.local import READY


def main() -> None:
    # On Windows, loading NumPy or SciPy hangs while a thread waits on standard input
    # (numpy/numpy#24290), so the pipe moves to a descriptor that no library looks at.
    pipe = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    status = os.fdopen(os.dup(1), "w", buffering=1, encoding="utf-8")
    os.dup2(2, 1)  # whatever a task prints goes to standard error, away from the results
    arguments: Future[tuple[Any, ...]] = Future()
    try:
        threading.Thread(target=_read_pipe, args=[pipe, arguments], daemon=True).start()
        gc.disable()  # imports create many objects but little garbage
        importlib.import_module("distributed")  # while the client starts its scheduler
        gc.freeze()
        gc.enable()
        # Dask does not support the proactor loop, which is the default on Windows.
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            runner.run(serve(status, *arguments.result()))
    except Exception as error:
        print(*f"{error.__cause__ or error}".split(), file=status)
    finally:
        os._exit(1)


def _read_pipe(pipe: BinaryIO, arguments: Future[tuple[Any, ...]]) -> None:
    try:
        arguments.set_result(pickle.load(pipe))
        pipe.read()
    finally:
        os._exit(1)


async def serve(
    status: TextIO, scheduler: str, options: dict[str, Any], config: dict[str, Any]
) -> None:
    """Run a Dask worker for `scheduler`, with the client's configuration of `distributed`."""
    import dask
    from distributed import Worker

    dask.config.set(distributed=config)
    if options["silence_logs"]:
        logging.disable()
    async with Worker(scheduler, **options) as worker:
        print(READY, file=status)
        await worker.finished()


if __name__ == "__main__":
    main()
