"""Workers as jobs in a batch queue, through dask-jobqueue. The scheduler is in this process."""

from __future__ import annotations

import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

from lhdist.errors import InputError, RunError
from lhdist.runtime import dask_internals
from lhdist.runtime.config import ANY_LOOPBACK_PORT, Setup
from lhdist.runtime.lifecycle import quiet, start, uninterrupted
from lhdist.runtime.walltime import JobScaler, lifetime_arguments, refusal_reason

if TYPE_CHECKING:
    from dask_jobqueue import JobQueueCluster
    from distributed import Client

QUEUES = {
    "slurm": "SLURMCluster",
    "pbs": "PBSCluster",
    "sge": "SGECluster",
    "lsf": "LSFCluster",
    "htcondor": "HTCondorCluster",
    "moab": "MoabCluster",
    "oar": "OARCluster",
}
SUBMIT_SECONDS = 120


def queue_class(kind: str) -> Any:
    try:
        import dask_jobqueue
    except ImportError:
        raise InputError(
            f"A {kind} cluster needs dask-jobqueue. In lhdist's source folder, run "
            "`pip install '.[jobqueue]'`."
        ) from None
    return getattr(dask_jobqueue, QUEUES[kind])


@contextmanager
def batch_client(setup: Setup, tasks: int | None) -> Iterator[Client]:
    """A client of a new cluster whose first jobs the queue has accepted. They may start later."""
    from distributed import Client

    assert setup.workers
    most = setup.workers if tasks is None else max(1, min(setup.workers, tasks))
    least = most if setup.min_workers is None else min(setup.min_workers, most)
    with quiet, ExitStack() as stack:
        cluster = start(stack, lambda: _scheduler(setup))
        client = start(stack, lambda: Client(cluster, set_as_default=False))
        scaler = JobScaler(cluster, least, most)
        _submit(cluster, scaler, setup.type)
        stack.enter_context(scaler)
        yield client


def cluster_options(setup: Setup) -> dict[str, Any]:
    """The file's options, over single-threaded workers and web pages on loopback only."""
    import dask

    def option(name: str) -> Any:
        section = setup.options.get("config_name", setup.type)
        return setup.options.get(name, dask.config.get(f"jobqueue.{section}.{name}", None))

    scheduler = option("scheduler_options") or {}
    arguments = ["--no-dashboard", "--dashboard-address", ANY_LOOPBACK_PORT]
    arguments += lifetime_arguments(setup.type, option("walltime"))
    return {
        "processes": option("processes") or option("cores") or 1,
        "silence_logs": False,
        **setup.options,
        "security": setup.security(),
        "worker_extra_args": arguments + (option("worker_extra_args") or []),  # the last one wins
        "scheduler_options": {
            "dashboard": "dashboard_address" in scheduler,
            "dashboard_address": ANY_LOOPBACK_PORT,
            **scheduler,
        },
    }


def _scheduler(setup: Setup) -> JobQueueCluster:
    cls = queue_class(setup.type)
    command = dask_internals.submit_command(cls)
    if shutil.which(command) is None:
        raise RunError(
            f"The command {command} is not on the PATH, so no {setup.type} job can be submitted. "
            "Run lhdist on a machine that submits jobs, such as the cluster's login node."
        )
    try:
        return cls(**cluster_options(setup))
    except Exception as error:
        raise InputError(
            f"The [options] of the {setup.type} cluster can't be used: {_one_line(error)}"
        ) from error


def _submit(cluster: JobQueueCluster, scaler: JobScaler, kind: str) -> None:
    try:
        with uninterrupted():  # a job whose number is lost can't be cancelled
            dask_internals.run_on_loop(cluster, scaler.scale()).result(SUBMIT_SECONDS)
    except Exception as error:
        raise RunError(
            f"The {kind} queue did not accept a job: {refusal_reason(error)}. "
            "Check the [options] of the cluster file."
        ) from error


def _one_line(text: object) -> str:
    return " ".join(str(text).split())
