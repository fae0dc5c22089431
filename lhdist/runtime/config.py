"""A checked description of a cluster."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

from lhdist.errors import InputError
from lhdist.runtime.tls import Tls

LOOPBACK = "127.0.0.1"
ANY_LOOPBACK_PORT = f"{LOOPBACK}:0"
MOST_WORKERS = 100_000


@dataclass(frozen=True)
class Setup:
    """What a cluster file says, or the options that stand for one."""

    type: str
    workers: int | None = None  # the size, or the largest size of an adaptive cluster
    min_workers: int | None = None  # given only for an adaptive cluster
    address: str = ""
    wait: float | None = None  # seconds without a worker after which a run fails
    tls: Tls | None = None
    options: Mapping[str, Any] = field(default_factory=dict)

    def security(self) -> Any:
        """Return Dask's `security` argument. True asks for temporary certificates."""
        if self.tls:
            return self.tls.security()
        return self.options.get("security") or None  # Dask does not accept False


def worker_count(name: str, value: object, least: int = 1) -> int:
    """`value` as a number of workers."""
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not (whole and least <= (count := int(str(value))) <= MOST_WORKERS):
        raise InputError(
            f"{name} must be a whole number from {least} to {MOST_WORKERS:,}, not {value!r}."
        )
    return count


def local_worker_count(name: str, value: object) -> int:
    """`value` as a number of worker processes that this machine can bear."""
    count = worker_count(name, value)
    cores = os.cpu_count() or 1
    most = max(32, 4 * cores)
    if count > most:
        raise InputError(
            f"{name} = {count} is too many processes for a machine with {cores} cores. "
            f"Ask for at most {most}; one for each core is fastest."
        )
    return count
