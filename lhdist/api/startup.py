"""A faster start for the `run` command. This module must not import anything slow."""

import gc
import importlib


def start_worker_early(scheduler: str | None, cluster: str | None) -> None:
    """Start the first local worker now, unless the run names a scheduler or a cluster file.

    Call this before `lhdist.run` is first used, so that the worker's imports and the client's
    imports happen at the same time.
    """
    if scheduler is None and cluster is None:
        from lhdist.runtime.local import warm_up

        warm_up("lhdist.engine.task")


def import_run() -> None:
    """Import `lhdist.run`, and spare the garbage collector the many objects that this creates."""
    gc.disable()
    try:
        importlib.import_module("lhdist.api.jobs")
    finally:
        gc.freeze()
        gc.enable()
