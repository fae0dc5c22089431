"""The certificates with which the members of a cluster prove themselves to each other."""

from __future__ import annotations

import ssl
from dataclasses import dataclass
from typing import TYPE_CHECKING

from lhdist.errors import InputError

if TYPE_CHECKING:
    from distributed import Security


@dataclass(frozen=True)
class Tls:
    """Paths of PEM files. Without `key`, the private key is in `cert`."""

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
            context.load_cert_chain(self.cert, self.key, password="")  # never prompt for one
        except OSError:
            raise InputError(
                f"{self.cert} and {self.key or 'its key'} are not a PEM certificate and the "
                "private key that belongs to it. The key must have no passphrase."
            ) from None

    def security(self) -> Security:
        """Dask's form of these files, the same for the client, the scheduler and the workers."""
        from distributed import Security

        files = {"tls_ca_file": self.ca_file}
        for role in ("client", "scheduler", "worker"):
            files[f"tls_{role}_cert"] = self.cert
            files[f"tls_{role}_key"] = self.key or self.cert
        return Security(require_encryption=True, **files)
