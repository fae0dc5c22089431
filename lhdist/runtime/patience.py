"""How long a run waits when it has no worker."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

from lhdist.errors import InputError
from lhdist.runtime import dask_internals

if TYPE_CHECKING:
    from distributed import Client

DEFAULT_SECONDS = 60
QUEUE_SECONDS = 3600

_chosen: WeakKeyDictionary[Client, float] = WeakKeyDictionary()


def set_patience(client: Client, wait: float) -> None:
    _chosen[client] = wait


def patience(client: Client) -> float:
    """Seconds: from the cluster file, else from Dask's configuration, else by kind of cluster."""
    default = QUEUE_SECONDS if dask_internals.uses_batch_queue(client) else DEFAULT_SECONDS
    return _chosen.get(client) or configured_seconds("lhdist.wait", default)


def configured_seconds(key: str, default: float) -> float:
    import dask

    return seconds(f"{key} in Dask's configuration", dask.config.get(key, default))


def seconds(name: str, value: object) -> float:
    """A positive duration, given in seconds or as text such as "30m"."""
    from dask.utils import parse_timedelta

    try:
        duration = float(parse_timedelta(str(value)))
    except (ValueError, KeyError, IndexError, TypeError):
        duration = math.nan
    if not 0 < duration < math.inf:
        raise InputError(f'{name} must be a duration such as "90s", "30m" or "2h", not {value!r}.')
    return duration
