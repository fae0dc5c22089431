"""The functions that take a store."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Unpack

import xarray as xr

from lhdist.analysis.reprice import reprice
from lhdist.analysis.scan import Strikes, Times
from lhdist.analysis.source import PathSource
from lhdist.analysis.vix import analyse_vix
from lhdist.api.common import ClusterOptions, custom_payoffs, warn, where
from lhdist.engine.driver import Progress
from lhdist.engine.reader import StoredRun, open_result, summarise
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
    run, place, custom = StoredRun.complete(store), where(cluster), custom_payoffs(payoffs)
    if book is None and not custom:
        raise InputError("there is nothing to price. Give a book, or payoffs.")
    instruments = () if book is None else load_book(book, run.job)
    result = reprice(run, instruments, custom, place, progress, variance_reduction)
    warn(result.attrs["diagnostics"]["warnings"])
    return result


def vix(
    store: StorePath,
    *,
    window: float | str | None = None,
    strikes: Strikes = None,
    times: Times = None,
    progress: Progress | None = None,
    **cluster: Unpack[ClusterOptions],
) -> xr.Dataset:
    """The VIX's term structure, distribution and smiles, with exact values beside them.

    Args:
        store: a finished run that kept its paths.
        window: by default, the job's own. Any other, such as "2M", needs stored factors.
        strikes: in index points. By default, from 0.5 to 2.5 times the VIX's level.
        times: among the stored ones. By default all, with smiles at no more than 12.
        progress: called with the number of chunks done and the number to do.
        cluster: one of `client`, `workers`, `scheduler` and `cluster`.

    Returns:
        `future`, `vol_of_vix` and `quantiles` along time; `price` and `implied_vol` along expiry
        and strike; their standard errors and exact values; and `notes` on what was left out.
    """
    source = PathSource.stored(StoredRun.complete(store), where(cluster), progress)
    result = analyse_vix(source, window, strikes, times)
    warn(result.attrs["diagnostics"]["warnings"])
    return result


def report(
    store: StorePath,
    out: str | os.PathLike[str],
    *,
    convergence: StorePath | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    **cluster: Unpack[ClusterOptions],
) -> Path:
    """Write one self-contained HTML page about a store, and return its path.

    Args:
        store: a finished run, sweep or convergence study.
        out: the page's file. An earlier report there is replaced.
        convergence: the store of a study to show as well.
        overwrite: replace a file at `out` that isn't a report.
        progress: called with the number of chunks done and the number to do, in each pass.
        cluster: one of `client`, `workers`, `scheduler` and `cluster`.
    """
    from lhdist.reporting import page  # matplotlib is slow to import

    path = page.claim(out, overwrite)
    study = None if convergence is None else Store(Location.parse(convergence))
    html, warnings = page.compose(Store(Location.parse(store)), study, where(cluster), progress)
    page.deliver(html, path)
    warn(warnings)
    return path
