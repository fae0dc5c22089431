"""The address of a running scheduler, given directly or by a Dask scheduler file."""

import json
import os
import re
from pathlib import Path

from lhdist.errors import InputError

ADDRESS = re.compile(
    r"(?:(?P<scheme>tcp|tls|ws|wss|ucx)://)?(?:[\w.-]+|\[[0-9a-fA-F:.]+\]):(?P<port>\d{1,5})"
)


def scheduler_address(given: object, folder: Path = Path(), tls: bool = False) -> str:
    """`given` as an address. A file is looked for in `folder`; `tls` demands encryption."""
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"A scheduler is an address or a file name, not {given!r}.")
    text = os.fspath(given).strip()
    file = folder / os.path.expanduser(text)
    address = _address_in(file) if os.path.isfile(file) else text
    parts = ADDRESS.fullmatch(address)
    if parts is None or not 0 < int(parts["port"]) < 2**16:
        raise InputError(
            f"The scheduler {address!r} is neither an address, such as tcp://head-node:8786, "
            "nor a file written by `dask scheduler --scheduler-file`."
        )
    if tls and parts["scheme"] is None:
        return f"tls://{address}"
    if tls and not is_encrypted(address):
        raise InputError(f"{address} is not encrypted, yet [tls] is given. Use a tls:// address.")
    return address


def is_encrypted(address: str) -> bool:
    return address.startswith(("tls://", "wss://"))


def _address_in(file: Path) -> str:
    try:
        return str(json.loads(file.read_bytes())["address"])
    except OSError as error:
        raise InputError(f"Can't read the scheduler file {file}: {error.strerror}.") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f'{file} is not a Dask scheduler file, which is JSON with an "address". '
            "`dask scheduler --scheduler-file FILE` writes one."
        ) from None
