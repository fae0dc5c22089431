"""The settings of a cluster (its size, address, certificates and timeouts), and their checks."""

from __future__ import annotations

import json
import math
import os
import re
import ssl
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

from lhdist.errors import InputError
from lhdist.runtime import dask_internals

if TYPE_CHECKING:
    from distributed import Client, Security

LOOPBACK = "127.0.0.1"
ANY_LOOPBACK_PORT = f"{LOOPBACK}:0"
MAX_WORKERS = 100_000
ADDRESS = re.compile(
    r"(?:(?P<scheme>tcp|tls|ws|wss|ucx)://)?(?:[\w.-]+|\[[0-9a-fA-F:.]+\]):(?P<port>\d{1,5})"
)

# The `wait` of each client that was opened from a cluster file, or None if the file gives none.
worker_timeouts: WeakKeyDictionary[Client, float | None] = WeakKeyDictionary()


@dataclass(frozen=True)
class ClusterConfig:
    """The checked contents of a cluster file, or of the options that were given in its place."""

    type: str
    workers: int | None = None  # the size of a fixed cluster, or the maximum of an adaptive one
    min_workers: int | None = None  # None unless the cluster is adaptive
    address: str = ""
    wait: float | None = None  # the seconds without a worker after which a run fails
    tls: TlsFiles | None = None
    options: Mapping[str, Any] = field(default_factory=dict)

    def security(self) -> Any:
        """Return the `security` argument of Dask's clusters, which don't accept False."""
        return self.tls.security() if self.tls else self.options.get("security") or None


@dataclass(frozen=True)
class TlsFiles:
    """The paths of the PEM files for TLS. If `key` is None, `cert` also holds the private key."""

    ca_file: str
    cert: str
    key: str | None = None

    def __post_init__(self) -> None:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        try:
            context.load_verify_locations(self.ca_file)
        except OSError as error:
            raise InputError(f"{self.ca_file} is not a PEM certificate: {error}") from None
        try:
            context.load_cert_chain(self.cert, self.key, password="")  # None would prompt for one
        except OSError:
            raise InputError(
                f"{self.cert} and {self.key or 'its key'} are not a PEM certificate and the "
                "private key that belongs to it. The key must have no passphrase."
            ) from None

    def security(self) -> Security:
        """Return settings under which the client, the scheduler and the workers use these files."""
        from distributed import Security

        files = {"tls_ca_file": self.ca_file}
        for role in ("client", "scheduler", "worker"):
            files |= {f"tls_{role}_cert": self.cert, f"tls_{role}_key": self.key or self.cert}
        return Security(require_encryption=True, **files)


def worker_count(name: str, value: object, minimum: int = 1) -> int:
    """Check that `value`, given for the setting `name`, is a number of workers."""
    is_integer = isinstance(value, Integral) and not isinstance(value, bool)
    if not (is_integer and minimum <= (count := int(str(value))) <= MAX_WORKERS):
        raise InputError(
            f"{name} must be a whole number from {minimum} to {MAX_WORKERS:,}, not {value!r}."
        )
    return count


def local_worker_count(name: str, value: object, minimum: int = 1) -> int:
    """Check that `value` is a number of worker processes that this machine can run."""
    count, cores = worker_count(name, value, minimum), os.cpu_count() or 1
    if count > (maximum := max(32, 4 * cores)):
        raise InputError(
            f"{name} = {count} is too many processes for a machine with {cores} cores. "
            f"Ask for at most {maximum}; one for each core is fastest."
        )
    return count


def scheduler_address(given: object, folder: Path = Path(), tls: bool = False) -> str:
    """Return the address that `given` is, or that it holds if it names a scheduler file.

    A file's path is relative to `folder`. If `tls` is true, the address must be an encrypted one.
    """
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"A scheduler is an address or a file name, not {given!r}.")
    text = os.fspath(given).strip()
    file = folder / os.path.expanduser(text)
    address = _read_scheduler_file(file) if os.path.isfile(file) else text
    parts = ADDRESS.fullmatch(address)
    if parts is None or not 0 < int(parts["port"]) < 2**16:
        raise InputError(
            f"The scheduler {address!r} is neither an address, such as tcp://head-node:8786, "
            "nor a file written by `dask scheduler --scheduler-file`."
        )
    if tls and parts["scheme"] is None:
        return f"tls://{address}"
    if tls and not is_encrypted(address):
        raise InputError(f"{address} is not encrypted, but [tls] is given. Use a tls:// address.")
    return address


def is_encrypted(address: str) -> bool:
    return address.startswith(("tls://", "wss://"))


def _read_scheduler_file(file: Path) -> str:
    try:
        return str(json.loads(file.read_bytes())["address"])
    except OSError as error:
        raise InputError(f"Can't read the scheduler file {file}: {error.strerror}.") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f'{file} is not a Dask scheduler file, which is JSON with an "address". '
            "`dask scheduler --scheduler-file FILE` writes one."
        ) from None


def worker_timeout(client: Client) -> float:
    """Return the seconds that a run may go without a worker.

    The cluster file comes first, then Dask's configuration. The default is an hour for a batch
    queue, and a minute for any other cluster.
    """
    default = 3600 if dask_internals.uses_batch_queue(client) else 60
    return worker_timeouts.get(client) or configured_seconds("lhdist.wait", default)


def configured_seconds(key: str, default: float) -> float:
    """Read a duration from Dask's configuration."""
    import dask

    return parse_seconds(f"{key} in Dask's configuration", dask.config.get(key, default))


def parse_seconds(name: str, value: object) -> float:
    """Convert a positive duration, given in seconds or as text such as "30m", to seconds."""
    from dask.utils import parse_timedelta

    try:
        duration = float(parse_timedelta(str(value)))
    except (ValueError, KeyError, IndexError, TypeError):
        duration = math.nan
    if not 0 < duration < math.inf:
        raise InputError(f'{name} must be a duration such as "90s", "30m" or "2h", not {value!r}.')
    return duration
