"""Where a run computes, and a Dask client for it. Importing this does not import Dask."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from lhdist.errors import InputError
from lhdist.runtime import dask_internals
from lhdist.runtime.address import scheduler_address
from lhdist.runtime.cluster_file import read_cluster_file
from lhdist.runtime.config import Setup, local_worker_count
from lhdist.runtime.jobqueue import batch_client
from lhdist.runtime.local import local_client
from lhdist.runtime.patience import set_patience
from lhdist.runtime.remote import remote_client

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True)
class Where:
    """At most one way to find workers. With none, there is a local process for each core.

    Files are read and checked here, so that bad input is refused before anything starts.
    """

    client: Client | None = None
    workers: int | None = None
    scheduler: str | None = None
    cluster: str | os.PathLike[str] | None = None
    setup: Setup = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        choices = ("client", "workers", "scheduler", "cluster")
        given = [name for name in choices if getattr(self, name) is not None]
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} each say where to run. Give only one.")
        if self.client is not None:
            _check_client(self.client)
        object.__setattr__(self, "setup", self._read_setup())

    def _read_setup(self) -> Setup:
        if self.cluster is not None:
            return read_cluster_file(self.cluster)
        if self.scheduler is not None:
            return Setup("scheduler", address=scheduler_address(self.scheduler))
        if self.workers is not None:
            return Setup("local", workers=local_worker_count("workers", self.workers))
        return Setup("local")


@contextmanager
def connect(where: Where, tasks: int | None = None) -> Iterator[Client]:
    """A client for `where`. What is started here is stopped here; a caller's client stays open.

    A cluster started here has no more workers than `tasks`.
    """
    if where.client is not None:
        yield where.client
        return
    setup = where.setup
    if setup.type == "local":
        opening = local_client(setup, tasks)
    elif setup.type == "scheduler":
        opening = remote_client(setup)
    else:
        opening = batch_client(setup, tasks)
    with opening as client:
        if setup.wait is not None:
            set_patience(client, setup.wait)
        yield client


def _check_client(client: object) -> None:
    from distributed import Client

    if not isinstance(client, Client):
        raise InputError(
            f"client must be a distributed.Client, not a {type(client).__name__}. "
            "Pass Client(cluster) for a cluster, or scheduler=... for an address."
        )
    if (state := dask_internals.client_state(client)) != "running":
        raise InputError(f"The Dask client is {state}. Pass a connected, blocking Client.")
