"""A faster start for the `run` command. This module must not import anything slow."""


def start_worker_early(scheduler: str | None, cluster: str | None) -> None:
    """Start the first local worker now, unless the run names a scheduler or a cluster file.

    Call this before `lhdist.run` is first used, so that the worker's imports and the client's
    imports happen at the same time.
    """
    if scheduler is None and cluster is None:
        from lhdist.runtime.local import warm_up

        warm_up("lhdist.engine.task")
