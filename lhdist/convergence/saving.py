"""Keeping a study in a store."""

from collections.abc import Callable

import xarray as xr

from lhdist.errors import InputError
from lhdist.store.lease import exclusive
from lhdist.store.store import COMPLETE, CREATING, Store


def into_store(store: Store, compute: Callable[[], xr.Dataset], overwrite: bool) -> xr.Dataset:
    """The store is claimed before the study starts, and replaced only once it has succeeded."""
    _check_free(store, overwrite)
    with store.location.explained(), exclusive(store.location) as lease:
        _check_free(store, overwrite)  # again, now that nobody else can write
        result = compute()
        lease.check()
        store.begin(result.attrs, [str(name) for name in result.variables])
        store.write_results(result)
        store.publish({}, COMPLETE)
    return result


def _check_free(store: Store, overwrite: bool) -> None:
    stored = store.peek()
    if stored and stored["status"] != CREATING and not overwrite:
        raise InputError(
            f"{store.location} already holds a {stored['kind']} result. Name another store, or "
            "pass --overwrite to delete this one."
        )
