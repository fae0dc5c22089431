"""The twins that take a store."""

from collections.abc import Sequence
from typing import Unpack

import xarray as xr

from lhdist.analysis.reprice import reprice
from lhdist.analysis.summary import summarise
from lhdist.api.common import ClusterOptions, custom_payoffs, warn, where
from lhdist.engine.execute import Progress
from lhdist.engine.stored import StoredRun, open_result
from lhdist.engine.verify import verify_store
from lhdist.errors import InputError
from lhdist.instruments.custom import CustomPayoff
from lhdist.job.load import BookSource, load_book
from lhdist.store.location import Location, StorePath
from lhdist.store.store import Store


def open(store: StorePath, *, partial: bool = False) -> xr.Dataset:
    """What `run` or `converge` returned, with the paths left on disk until they are used.

    An unfinished store is refused, unless `partial` asks for its finished chunks and their prices.
    """
    return open_result(Store(Location.parse(store)), partial)


def info(store: StorePath) -> xr.Dataset:
    """A store's prices so far, with its job, progress, sizes and diagnostics as attributes."""
    return summarise(Store(Location.parse(store)))


def verify(
    store: StorePath,
    *,
    repair: bool = False,
    progress: Progress | None = None,
    **cluster: Unpack[ClusterOptions],
) -> xr.Dataset:
    """Read every byte of a store against its checksum, and with `repair` recompute what fails.

    Returns the `state` in which each chunk was found, with the attributes `sound` and `repaired`.
    """
    return verify_store(Store(Location.parse(store)), where(cluster), repair, progress)


def price(
    store: StorePath,
    book: BookSource | None = None,
    *,
    payoffs: Sequence[CustomPayoff] = (),
    variance_reduction: bool | None = None,
    progress: Progress | None = None,
    **cluster: Unpack[ClusterOptions],
) -> xr.Dataset:
    """Price new instruments on a store's paths, as its run would have priced them.

    Args:
        store: a finished run that kept its paths.
        book: a CSV, xlsx or TOML file, a DataFrame, or a list of dicts.
        payoffs: payoff functions of your own, priced after the book.
        variance_reduction: by default, as in the stored job.
        progress: called with the number of chunks done and the number to do.
        cluster: one of `client`, `workers`, `scheduler` and `cluster`.
    """
    run, place, custom = StoredRun.whole(store), where(cluster), custom_payoffs(payoffs)
    if book is None and not custom:
        raise InputError("there is nothing to price. Give a book, or payoffs.")
    instruments = () if book is None else load_book(book, run.job)
    result = reprice(run, instruments, custom, place, progress, variance_reduction)
    warn(result.attrs["diagnostics"]["warnings"])
    return result
