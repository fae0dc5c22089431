"""Choose a cluster and open a Dask client for it. Importing this module does not import Dask."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from lhdist.errors import InputError
from lhdist.runtime import dask_internals
from lhdist.runtime.cluster_file import read_cluster_file
from lhdist.runtime.config import (
    ClusterConfig,
    local_worker_count,
    scheduler_address,
    worker_timeouts,
)
from lhdist.runtime.in_process import InProcess, workers_would_pay
from lhdist.runtime.jobqueue import jobqueue_client
from lhdist.runtime.local import local_client
from lhdist.runtime.remote import remote_client

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True)
class ClusterSpec:
    """The user's choice of where to compute.

    By default there is a local process for each core, or none if the work is too small to gain from
    them. At most one argument may be given. Files are read and checked on construction, so that bad
    input is refused before anything starts.

    Parameters
    ----------
    client : distributed.Client, optional
        A client that is already connected, or whatever else `connect` has yielded.
    workers : int, optional
        The number of worker processes to start on this machine. With 0, this process computes.
    scheduler : str, optional
        The address of a running scheduler, or the path of its scheduler file.
    cluster : str or path, optional
        The path of a cluster file.
    """

    client: Client | InProcess | None = None
    workers: int | None = None
    scheduler: str | None = None
    cluster: str | os.PathLike[str] | None = None
    config: ClusterConfig = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        choices = ("client", "workers", "scheduler", "cluster")
        given = [name for name in choices if getattr(self, name) is not None]
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} each say where to run. Give only one.")
        if not isinstance(self.client, InProcess | None):
            _check_client(self.client)
        object.__setattr__(self, "config", self._read_config())

    def for_other_tasks(self) -> ClusterSpec:
        """Return the choice without an `InProcess`, which `connect` chose for certain tasks."""
        if isinstance(self.client, InProcess):
            return ClusterSpec(workers=0 if self.client.tasks is None else None)
        return self

    def _read_config(self) -> ClusterConfig:
        if self.cluster is not None:
            return read_cluster_file(self.cluster)
        if self.scheduler is not None:
            return ClusterConfig("scheduler", address=scheduler_address(self.scheduler))
        if self.workers is not None:
            return ClusterConfig("local", workers=local_worker_count("workers", self.workers, 0))
        return ClusterConfig("local")


@contextmanager
def connect(
    spec: ClusterSpec,
    tasks: int | None = None,
    meanwhile: Callable[[], None] = lambda: None,
    seconds: float = 0.0,
) -> Iterator[Client | InProcess]:
    """Open a client for a cluster, and on exit stop whatever was started for it.

    Parameters
    ----------
    spec : ClusterSpec
        The cluster to start or to connect to. If it holds a client, that client stays open.
    tasks : int, optional
        The number of tasks to come. A new cluster asks for no more workers than this.
    meanwhile : callable, optional
        Work for this process, which is done before the client is yielded. A local cluster's workers
        start during it.
    seconds : float, optional
        A low estimate of the time of all the `tasks`. If the user chose no cluster, and this is too
        short for workers to pay, the tasks begin in this process.

    Yields
    ------
    distributed.Client or InProcess
    """
    spec = spec.for_other_tasks()
    if here := in_process(spec, tasks, seconds):
        meanwhile()
        yield here
    else:
        with cluster_client(spec, tasks, meanwhile) as client:
            yield client


@contextmanager
def cluster_client(
    spec: ClusterSpec, tasks: int | None, meanwhile: Callable[[], None]
) -> Iterator[Client]:
    """Do as `connect` does, for tasks that are to run on workers."""
    if spec.client and not isinstance(spec.client, InProcess):
        meanwhile()
        yield spec.client
        return
    config = spec.config
    if config.type == "local":
        context = local_client(config, tasks, meanwhile)
    elif config.type == "scheduler":
        context = remote_client(config)
    else:
        context = jobqueue_client(config, tasks)
    with context as client:
        worker_timeouts[client] = config.wait
        if config.type != "local":
            meanwhile()
        yield client


def in_process(spec: ClusterSpec, tasks: int | None, seconds: float) -> InProcess | None:
    """Return this process if the tasks should begin in it, and otherwise None."""
    if spec.workers == 0:
        return InProcess()
    if spec == ClusterSpec() and tasks is not None and not workers_would_pay(tasks, seconds):
        return InProcess(tasks)
    return None


def _check_client(client: object) -> None:
    from distributed import Client

    if not isinstance(client, Client):
        raise InputError(
            f"client must be a distributed.Client, not a {type(client).__name__}. "
            "Pass Client(cluster) for a cluster, or scheduler=... for an address."
        )
    if (state := dask_internals.client_state(client)) != "running":
        raise InputError(f"The Dask client is {state}. Pass a connected, blocking Client.")
