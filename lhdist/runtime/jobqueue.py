"""A cluster whose workers are jobs in a batch queue, such as SLURM, through dask-jobqueue.

The scheduler runs in this process. In this module, a job is always a job of the batch queue.
"""

from __future__ import annotations

import os
import re
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from lhdist.errors import InputError, RunError
from lhdist.runtime import dask_internals
from lhdist.runtime.config import ANY_LOOPBACK_PORT, ClusterConfig, TlsFiles
from lhdist.runtime.job_scaler import JobScaler, refusal_reason
from lhdist.runtime.lifecycle import exit_on_signals, quiet_dask, start, uninterrupted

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
SUBMIT_SECONDS = 120  # for the queue to accept the first jobs


def queue_class(kind: str) -> Any:
    """Return dask-jobqueue's cluster class for a key of `QUEUES`."""
    try:
        import dask_jobqueue
    except ImportError:
        raise InputError(
            f"A {kind} cluster needs dask-jobqueue. Install lhdist's extra jobqueue, or run "
            "`pip install dask-jobqueue cryptography`."
        ) from None
    return getattr(dask_jobqueue, QUEUES[kind])


@contextmanager
def jobqueue_client(config: ClusterConfig, tasks: int | None) -> Iterator[Client]:
    """Start a cluster, and yield its client once the queue has accepted the first jobs."""
    from distributed import Client

    assert config.workers
    maximum = config.workers if tasks is None else max(1, min(config.workers, tasks))
    minimum = maximum if config.min_workers is None else min(config.min_workers, maximum)
    with quiet_dask, exit_on_signals(), ExitStack() as stack:
        if config.options.get("security") and not config.tls:
            config = replace(config, tls=stack.enter_context(_temporary_tls(config)))
        cluster = start(stack, lambda: _start_scheduler(config))
        client = start(stack, lambda: Client(cluster, set_as_default=False))
        scaler = JobScaler(cluster, config.type, minimum, maximum)
        try:
            with uninterrupted():  # a job whose id is lost can't be cancelled
                dask_internals.run_on_loop(cluster, scaler.scale()).result(SUBMIT_SECONDS)
        except Exception as error:
            raise RunError(
                f"The {config.type} queue did not accept a job: {refusal_reason(error)}. "
                "Check the [options] of the cluster file."
            ) from error
        stack.enter_context(scaler)
        yield client


def _option(config: ClusterConfig, name: str) -> Any:
    """Return an option of the cluster file, or else of dask-jobqueue's configuration."""
    import dask

    section = config.options.get("config_name", config.type)
    return config.options.get(name, dask.config.get(f"jobqueue.{section}.{name}", None))


@contextmanager
def _temporary_tls(config: ClusterConfig) -> Iterator[TlsFiles]:
    """Yield new certificates in a folder that the nodes share, and delete them afterwards.

    dask-jobqueue would leave the deleting of its own to the garbage collector.
    """
    from distributed import Security

    shared = str(_option(config, "shared_temp_directory") or ".")
    parent = Path(os.path.expandvars(shared)).expanduser().absolute()
    try:
        texts = Security.temporary().get_tls_config_for_role("worker")
        folder = TemporaryDirectory(prefix=".lhdist-tls-", dir=parent, ignore_cleanup_errors=True)
    except (ImportError, OSError) as error:
        raise InputError(
            f"security = true needs the package cryptography, and a shared_temp_directory that "
            f"can be written to: {error}"
        ) from None
    with folder:
        files = {name: Path(folder.name, name) for name in ("ca_file", "cert", "key")}
        for name, file in files.items():
            file.write_text(texts[name])
        yield TlsFiles(*map(str, files.values()))


def _cluster_options(config: ClusterConfig) -> dict[str, Any]:
    """Add defaults to the file's options: one thread per worker, and web pages on loopback."""
    option = partial(_option, config)
    scheduler = option("scheduler_options") or {}
    arguments = ["--no-dashboard", "--dashboard-address", ANY_LOOPBACK_PORT]
    arguments += _lifetime_arguments(config.type, option("walltime"))
    return {
        "processes": option("processes") or option("cores") or 1,
        "silence_logs": False,
        **config.options,
        "security": config.security(),
        "worker_extra_args": arguments + (option("worker_extra_args") or []),  # later ones win
        "scheduler_options": {
            "dashboard": "dashboard_address" in scheduler,
            "dashboard_address": ANY_LOOPBACK_PORT,
            **scheduler,
        },
    }


def _start_scheduler(config: ClusterConfig) -> JobQueueCluster:
    cls = queue_class(config.type)
    command = dask_internals.submit_command(cls)
    if shutil.which(command) is None:
        raise RunError(
            f"The command {command} is not on the PATH, so no {config.type} job can be submitted. "
            "Run lhdist on a machine that submits jobs, such as the cluster's login node."
        )
    try:
        return cls(**_cluster_options(config))
    except Exception as error:
        reason = " ".join(str(error).split())
        raise InputError(
            f"The {config.type} cluster's [options] can't be used: {reason}"
        ) from error


def _lifetime_arguments(queue: str, walltime: object) -> list[str]:
    """Return the `dask worker` flags that retire it between 85% and 95% of the wall time."""
    limit = walltime_seconds(queue, str(walltime))
    if not limit:
        return []
    return ["--lifetime", f"{0.9 * limit:.0f}s", "--lifetime-stagger", f"{0.05 * limit:.0f}s"]


def walltime_seconds(queue: str, walltime: str) -> int | None:
    """Convert a wall time to seconds as `queue` would. A word such as UNLIMITED gives None."""
    parts = re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", walltime)
    if parts is None:
        return None
    fields = [int(field) for field in parts[2].split(":")]
    if parts[1] or queue == "oar" or (queue == "lsf" and len(fields) == 2):
        units = [3600, 60, 1]
    elif queue in ("slurm", "lsf") and len(fields) == 1:
        units = [60]
    else:
        units = [3600, 60, 1][-len(fields) :]
    days = int(parts[1] or 0)
    return 86400 * days + sum(field * unit for field, unit in zip(fields, units, strict=False))
