"""Checking a store's name. It is taken literally, or refused before anything is touched."""

import os
import re
from pathlib import Path

import fsspec

from lhdist.errors import InputError

_AZURE = ("abfs", "abfss", "az")
_WITH_BUCKETS = ("s3", "s3a", "gs", "gcs", *_AZURE)

# In Azure's addresses, what stands before the "@" is the container, and not a user.
_AZURE_CONTAINER = re.compile(r"^[a-z0-9$-]+@(?=[a-z0-9]+\.(dfs|blob)\.core\.windows\.net(/|$))")


def full_name(name: str) -> str:
    """Return the absolute path or the URL that a store's name stands for."""
    if not name.strip():
        raise InputError("the store's name is empty. Give a folder, such as out/run.zarr.")
    protocol, separator, address = name.partition("://")
    if not separator:
        return _folder(name)
    if protocol in ("file", "local"):
        return _folder(address)
    _refuse_credentials(protocol, address)  # first, since the other messages repeat the name
    _refuse_ambiguity(name, protocol, address)
    try:
        fsspec.get_filesystem_class(protocol)
    except (ImportError, ValueError) as error:
        raise InputError(
            f"{name}: {error}. Install the protocol's fsspec package, which for S3 is the "
            'extra "s3" of lhdist, or name a folder.'
        ) from None
    return name.rstrip("/")


def _folder(name: str) -> str:
    if "\0" in name:
        raise InputError(f"the store's name {name!r} holds a null character. Remove it.")
    path = Path(os.path.realpath(os.path.expanduser(name)))
    if blocker := next((each for each in (path, *path.parents) if os.path.isfile(each)), None):
        raise InputError(f"{blocker} is a file, and a store is a folder. Name a folder.")
    return str(path)


def _refuse_credentials(protocol: str, address: str) -> None:
    if protocol in _AZURE:
        address = _AZURE_CONTAINER.sub("", address)
        remedy = (
            "Write abfs://CONTAINER@ACCOUNT.dfs.core.windows.net/PATH or abfs://CONTAINER/PATH, "
            "and put credentials in the environment, as AZURE_STORAGE_ACCOUNT_NAME and "
            "AZURE_STORAGE_ACCOUNT_KEY"
        )
    else:
        remedy = (
            "Put credentials in the environment, as AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY "
            "for S3"
        )
    if "?" in address or "@" in address:
        raise InputError(
            'the store\'s URL has an "@" or a "?", so it may hold a user name, a password or a '
            f"token, which would end up in logs. {remedy}, on the workers too."
        )


def _refuse_ambiguity(url: str, protocol: str, address: str) -> None:
    """Refuse a URL that fsspec would take for the name of some other place."""
    if "::" in url:
        problem = 'holds "::", which fsspec reads as a chain of file systems'
    elif re.search(r"[\0-\x1f]", url):
        problem = "holds a control character, such as a line break"
    elif not protocol or not address.strip("/"):
        problem = "lacks a protocol or an address"
    elif protocol in _WITH_BUCKETS and address.partition("/")[2].rstrip("/").startswith("/"):
        problem = "has two slashes after its bucket, which only some requests would keep"
    else:
        return
    raise InputError(f"the store's URL {url!r} {problem}. Give one such as s3://bucket/run.zarr.")
