"""Workers as jobs in a batch queue, through dask-jobqueue. The scheduler is in this process."""

from __future__ import annotations

import shlex
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

from lhdist.engine.deploy.manners import quiet, start, uninterrupted
from lhdist.engine.deploy.setup import ANY_LOOPBACK_PORT, Setup
from lhdist.engine.deploy.walltime import Replacer, lifetime_arguments
from lhdist.errors import InputError, RunError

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
# Dask sizes an adaptive cluster to finish the submitted tasks in this time. Only a window of the
# run is ever submitted, so the time must be short for the cluster to grow.
TARGET_DURATION = "100ms"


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
        _submit(cluster, setup.type, max(least, 1))
        if least < most:
            cluster.adapt(minimum=least, maximum=most, target_duration=TARGET_DURATION)
        stack.enter_context(Replacer(cluster))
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
        "security": setup.tls and setup.tls.security(),
        "silence_logs": False,
        **setup.options,
        "worker_extra_args": arguments + (option("worker_extra_args") or []),  # the last one wins
        "scheduler_options": {
            "dashboard": "dashboard_address" in scheduler,
            "dashboard_address": ANY_LOOPBACK_PORT,
            **scheduler,
        },
    }


def _scheduler(setup: Setup) -> JobQueueCluster:
    cls = queue_class(setup.type)
    command = shlex.split(cls.job_cls.submit_command)[0]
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


def _submit(cluster: JobQueueCluster, kind: str, workers: int) -> None:
    async def submit(count: int) -> None:
        cluster.scale(count)
        await cluster

    try:
        with uninterrupted():  # a job whose number is lost can't be cancelled
            cluster.sync(submit, workers, callback_timeout=SUBMIT_SECONDS)
    except Exception as error:
        reason = _one_line(str(error).rpartition("stderr:")[2]) or "it did not answer"
        raise RunError(
            f"The {kind} queue did not accept a job: {reason.rstrip('.')}. "
            "Check the [options] of the cluster file."
        ) from error


def _one_line(text: object) -> str:
    return " ".join(str(text).split())
