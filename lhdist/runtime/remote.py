"""Connect to a scheduler that is already running."""

from __future__ import annotations

import asyncio
import ssl
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from lhdist.errors import InputError, RunError
from lhdist.runtime import dask_internals
from lhdist.runtime.config import ClusterConfig, configured_seconds, is_encrypted
from lhdist.runtime.lifecycle import quiet_dask, start

if TYPE_CHECKING:
    from distributed import Client, Security

CONNECT_SECONDS = 10


@contextmanager
def remote_client(config: ClusterConfig) -> Iterator[Client]:
    """Yield a client of the scheduler at `config.address`, and leave the scheduler running."""
    from distributed import Client

    address, security = config.address, _load_security(config)
    timeout = configured_seconds("lhdist.connect-wait", CONNECT_SECONDS)
    with quiet_dask, ExitStack() as stack:
        try:
            _probe(address, security, timeout)
            client = start(stack, lambda: Client(address, security=security, set_as_default=False))
        except Exception as error:
            raise RunError(_explain_failure(address, timeout, error)) from error
        yield client


def _load_security(config: ClusterConfig) -> Security:
    """Load the cluster file's certificates, or else those in Dask's configuration."""
    from distributed import Security

    try:
        security = config.tls.security() if config.tls else Security()
        context = security.get_connection_args("client")["ssl_context"]
    except (OSError, ValueError) as error:
        raise InputError(
            f"The TLS files in Dask's configuration (distributed.comm.tls) can't be used: {error}"
        ) from None
    if is_encrypted(config.address) and context is None:
        raise InputError(
            f"{config.address} needs certificates. Name them in the [tls] table of a cluster file, "
            "or in Dask's configuration under distributed.comm.tls."
        )
    return security


def _probe(address: str, security: Security, timeout: float) -> None:
    """Open one connection and close it. Ctrl-C can interrupt this, unlike a client's start."""
    from distributed.comm import connect

    async def probe() -> None:
        comm = await connect(address, timeout, **security.get_connection_args("client"))
        await comm.close()

    # Dask's own timeout does not cover a server that accepts the connection and then stays silent.
    dask_internals.run_on_new_loop(lambda: asyncio.wait_for(probe(), timeout + 1))


def _explain_failure(address: str, timeout: float, error: BaseException) -> str:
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
