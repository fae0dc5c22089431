"""Reaching a scheduler that is already running."""

from __future__ import annotations

import asyncio
import ssl
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from lhdist.errors import InputError, RunError
from lhdist.runtime import dask_internals
from lhdist.runtime.address import is_encrypted
from lhdist.runtime.config import Setup
from lhdist.runtime.lifecycle import quiet, start
from lhdist.runtime.patience import configured_seconds

if TYPE_CHECKING:
    from distributed import Client, Security

CONNECT_SECONDS = 10


@contextmanager
def remote_client(setup: Setup) -> Iterator[Client]:
    """A client of the scheduler at `setup.address`. The scheduler is left running."""
    from distributed import Client

    address, security = setup.address, _security(setup)
    timeout = configured_seconds("lhdist.connect-wait", CONNECT_SECONDS)
    with quiet, ExitStack() as stack:
        try:
            _knock(address, security, timeout)
            client = start(stack, lambda: Client(address, security=security, set_as_default=False))
        except Exception as error:
            raise RunError(_why_not(address, timeout, error)) from error
        yield client


def _security(setup: Setup) -> Security:
    """The cluster file's certificates, or else those in Dask's configuration."""
    from distributed import Security

    try:
        security = setup.tls.security() if setup.tls else Security()
        context = security.get_connection_args("client")["ssl_context"]
    except (OSError, ValueError) as error:
        raise InputError(
            f"The TLS files in Dask's configuration (distributed.comm.tls) can't be used: {error}"
        ) from None
    if is_encrypted(setup.address) and context is None:
        raise InputError(
            f"{setup.address} needs certificates. Name them in the [tls] table of a cluster file, "
            "or in Dask's configuration under distributed.comm.tls."
        )
    return security


def _knock(address: str, security: Security, timeout: float) -> None:
    """Open one connection and close it. Unlike the start of a client, this can be interrupted."""
    from distributed.comm import connect

    async def knock() -> None:
        comm = await connect(address, timeout, **security.get_connection_args("client"))
        await comm.close()

    # Dask's timeout spares a peer that accepts and stays silent, hence the second one.
    dask_internals.run_on_new_loop(lambda: asyncio.wait_for(knock(), timeout + 1))


def _why_not(address: str, timeout: float, error: BaseException) -> str:
    causes = [error]
    while cause := causes[-1].__cause__:
        causes.append(cause)
    reason = str(causes[-1]).rstrip(".") or "it did not answer"
    if any(isinstance(cause, ssl.SSLError) for cause in causes):
        return (
            f"The TLS handshake with the scheduler at {address} failed: {reason}. Check that it "
            "listens for TLS, and that its certificate and yours come from the same authority."
        )
    return (
        f"Can't connect to a Dask scheduler at {address} within {timeout:g} s: {reason}. Check "
        "that it is running, that no firewall is in the way, and that it uses TLS "
        + ("and trusts your certificate." if is_encrypted(address) else "only if you do.")
    )
