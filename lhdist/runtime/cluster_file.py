"""Read and check a cluster file."""

import inspect
import os
import tomllib
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

from lhdist.errors import InputError
from lhdist.parsing.context import ParseContext, suggestion
from lhdist.parsing.encoding import decode, read_bytes
from lhdist.parsing.toml_file import check_nesting
from lhdist.runtime import config, dask_internals
from lhdist.runtime.config import ClusterConfig, TlsFiles
from lhdist.runtime.jobqueue import QUEUES, queue_class

TYPES = ("local", "scheduler", *QUEUES)
SCHEDULER_KEYS = ("type", "wait", "tls", "address")
CLUSTER_KEYS = ("type", "wait", "tls", "workers", "min_workers", "max_workers", "options")
# lhdist sets these arguments of Dask's classes itself, so a file can't give them.
RESERVED_OPTIONS = {"self", "n_workers", "asynchronous", "loop", "silence_logs", "worker_class"}


def read_cluster_file(path: str | os.PathLike[str]) -> ClusterConfig:
    """Read the TOML file at `path`. The paths that it gives are relative to its folder."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"cluster must be the path of a cluster file, not a {type(path).__name__}. "
            "For a Dask cluster object, pass client=Client(cluster)."
        )
    file = Path(path).expanduser()
    try:
        text = decode(read_bytes(file), str(file), ParseContext(str(file)))
        check_nesting(text)
        return _parse(tomllib.loads(text), file.absolute().parent)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{file}: this is not valid TOML: {error}") from None
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


def _parse(table: dict[str, Any], folder: Path) -> ClusterConfig:
    if "type" not in table:
        _refuse_unknown("key", table, {*SCHEDULER_KEYS, *CLUSTER_KEYS})
        raise InputError(f"type is missing. It is one of {', '.join(TYPES)}.")
    kind = str(table["type"]).lower()
    _refuse_unknown("type", [kind], TYPES)
    _refuse_unknown("key", table, SCHEDULER_KEYS if kind == "scheduler" else CLUSTER_KEYS)
    wait = config.parse_seconds("wait", table["wait"]) if "wait" in table else None
    tls = _parse_tls(_subtable(table, "tls"), folder) if "tls" in table else None
    if kind == "scheduler":
        if "address" not in table:
            raise InputError('address is missing. Add address = "tcp://HOST:PORT".')
        address = config.scheduler_address(table["address"], folder, tls=tls is not None)
        return ClusterConfig(kind, address=address, wait=wait, tls=tls)
    minimum, maximum = _parse_size(kind, table)
    options = _subtable(table, "options")
    if options or kind != "local":
        _refuse_unknown("option", options, _option_names(kind))
    security = options.get("security", True)
    if not isinstance(security, bool):
        raise InputError(f"security must be true or false, without quotes, not {security!r}.")
    if tls and not security:
        raise InputError("security = false turns TLS off, but [tls] turns it on. Remove one.")
    return ClusterConfig(kind, maximum, minimum, wait=wait, tls=tls, options=options)


def _parse_size(kind: str, table: dict[str, Any]) -> tuple[int | None, int | None]:
    """Return the minimum number of workers (None unless adaptive) and the maximum."""
    count = config.local_worker_count if kind == "local" else config.worker_count
    given = table.keys() & {"workers", "min_workers", "max_workers"}
    if not given and kind == "local":
        return None, None
    if given == {"workers"}:
        return None, count("workers", table["workers"])
    if "workers" in given or "max_workers" not in given:
        raise InputError(
            "give either workers, for a fixed size, or max_workers and perhaps min_workers, "
            "for a size that adapts to the work."
        )
    minimum = config.worker_count("min_workers", table.get("min_workers", 0), minimum=0)
    maximum = count("max_workers", table["max_workers"])
    if minimum > maximum:
        raise InputError(f"min_workers = {minimum} is more than max_workers = {maximum}.")
    return minimum, maximum


def _parse_tls(table: dict[str, Any], folder: Path) -> TlsFiles:
    _refuse_unknown("[tls] key", table, ("ca_file", "cert", "key"))
    if not table.keys() >= {"ca_file", "cert"}:
        raise InputError("[tls] needs ca_file and cert, and key unless cert holds the key.")
    files = {key: str(folder / os.path.expanduser(str(name))) for key, name in table.items()}
    for key, file in files.items():
        if not (os.path.isfile(file) and os.access(file, os.R_OK)):
            raise InputError(f"tls.{key} names {file}, which is not a readable file.")
    return TlsFiles(**files)


def _option_names(kind: str) -> set[str]:
    """Return the keyword arguments of the cluster class, and of those it passes options to."""
    from distributed import LocalCluster, Worker

    if kind == "local":
        classes = [LocalCluster, Worker]
    else:
        classes = [queue_class(kind), *dask_internals.job_classes(queue_class(kind))]
    return {
        name
        for cls in classes
        for name, parameter in inspect.signature(cls).parameters.items()
        if parameter.default is not parameter.empty and name not in RESERVED_OPTIONS
    }


def _subtable(table: dict[str, Any], key: str) -> dict[str, Any]:
    value = table.get(key, {})
    if not isinstance(value, dict):
        raise InputError(f"{key} must be a table. Put its keys under a line [{key}].")
    return value


def _refuse_unknown(what: str, given: Iterable[str], known: Collection[str]) -> None:
    for name in given:
        if name not in known:
            raise InputError(f"the {what} {name} is unknown; {suggestion(name, sorted(known))}")
