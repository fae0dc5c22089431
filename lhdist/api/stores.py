"""The public functions that take a store."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Unpack

import xarray as xr

from lhdist.analysis.exact_comparison import with_exact
from lhdist.analysis.reprice import reprice
from lhdist.analysis.scan import Strikes, Times
from lhdist.analysis.source import PathSource
from lhdist.analysis.vix import analyse_vix
from lhdist.api.common import ClusterOptions, custom_payoffs, warn, where
from lhdist.api.export import read_netcdf
from lhdist.api.progress import notebook_progress
from lhdist.engine.driver import Progress
from lhdist.engine.reader import StoredRun, open_result, summarise
from lhdist.engine.verify import verify_store
from lhdist.errors import InputError
from lhdist.instruments.custom import CustomPayoff
from lhdist.job.load import BookSource, load_book
from lhdist.store.location import Location, StorePath
from lhdist.store.store import Store


def open(store: StorePath, *, partial: bool = False) -> xr.Dataset:
    """Open a stored result. Its paths stay on disk until they are used.

    Parameters
    ----------
    store : str or path
        The store's folder or URL, or a .nc file that `ds.lhdist.to_netcdf` wrote.
    partial : bool, default False
        Open an unfinished run, with its finished chunks and the prices from them. By default, an
        unfinished run is refused.

    Returns
    -------
    xarray.Dataset
        What `lhdist.run` or `lhdist.converge` returned.

    Examples
    --------
    >>> ds = lhdist.open("run.zarr")
    >>> ds["paths"].sel(quantity="vix", time=0.5).dims
    ('path',)
    """
    if str(store).lower().endswith(".nc") and os.path.isfile(store):
        return read_netcdf(store)
    return open_result(Store(Location.parse(store)), partial)


def info(store: StorePath) -> xr.Dataset:
    """Summarise a store, finished or not, without reading its paths.

    Parameters
    ----------
    store : str or path
        The store's folder or URL.

    Returns
    -------
    xarray.Dataset
        The prices so far, if any chunk is finished. The attributes hold the `job`, the `status`,
        the `diagnostics`, and the `progress` in chunks with the size in bytes.

    Examples
    --------
    >>> lhdist.info("run.zarr").attrs["status"]
    'complete'
    """
    return summarise(Store(Location.parse(store)))


def verify(
    store: StorePath,
    *,
    repair: bool = False,
    progress: Progress | None = None,
    **cluster: Unpack[ClusterOptions],
) -> xr.Dataset:
    """Check every chunk of a store against its checksum.

    Parameters
    ----------
    store : str or path
        The store's folder or URL.
    repair : bool, default False
        Recompute whatever is missing or corrupt.
    progress : callable, optional
        Called with the number of chunks done and the number to do. By default, a notebook shows a
        progress bar.
    **cluster
        Where to compute: one of `client`, `workers`, `scheduler` and `cluster`, as in `lhdist.run`.

    Returns
    -------
    xarray.Dataset
        The `state` in which each chunk was found: "sound", "missing" or "corrupt". The attributes
        `sound` and `prices_sound` say whether the whole store and its prices were intact, and
        `repaired` says whether anything was recomputed.

    Examples
    --------
    >>> lhdist.verify("run.zarr").attrs["sound"]
    True
    """
    with notebook_progress("verifying", progress) as progress:
        return verify_store(Store(Location.parse(store)), where(cluster), repair, progress)


def price(
    store: StorePath,
    book: BookSource | None = None,
    *,
    payoffs: Sequence[CustomPayoff] = (),
    variance_reduction: bool | None = None,
    greeks: bool | Sequence[str] = False,
    check: bool = False,
    progress: Progress | None = None,
    **cluster: Unpack[ClusterOptions],
) -> xr.Dataset:
    """Price new instruments on a store's paths, with the estimators that a run would use.

    Parameters
    ----------
    store : str or path
        The folder or URL of a finished run that kept its paths.
    book : str, path, pandas.DataFrame or list of dict, optional
        The instruments, or a CSV, xlsx or TOML file of them. Their dates must be stored times.
    payoffs : list of CustomPayoff, optional
        Payoff functions of your own, which are priced after the book.
    variance_reduction : bool, optional
        Whether to use conditioning and control variates. The default is the stored job's setting.
    greeks : bool or list of str, default False
        Add the Greeks that stored paths can give, or those of them that are named: `delta`,
        `gamma`, `rate_rho` and `dividend_rho`.
    check : bool, default False
        Add the exact prices and the errors against them, and warn where the bias is significant.
    progress : callable, optional
        Called with the number of chunks done and the number to do. By default, a notebook shows a
        progress bar.
    **cluster
        Where to compute: one of `client`, `workers`, `scheduler` and `cluster`, as in `lhdist.run`.

    Returns
    -------
    xarray.Dataset
        `price`, `stderr` and `implied_vol` along `instrument`, and the book's `total`.

    Examples
    --------
    >>> import pandas as pd
    >>> book = pd.DataFrame({"type": "put", "expiry": "6M", "strike": [90, 100]})
    >>> lhdist.price("run.zarr", book)["price"].shape
    (2,)
    """
    run, place, custom = StoredRun.complete(store), where(cluster), custom_payoffs(payoffs)
    if book is None and not custom:
        raise InputError("there is nothing to price. Give a book, or payoffs.")
    instruments = () if book is None else load_book(book, run.job)
    with notebook_progress("pricing", progress) as progress:
        result, job = reprice(run, instruments, custom, place, progress, variance_reduction, greeks)
    if check:
        result, _ = with_exact(result, job)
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
    """Compute the VIX's term structure, distribution and smiles from a store's paths.

    Parameters
    ----------
    store : str or path
        The folder or URL of a finished run that kept its paths.
    window : float or str, optional
        The VIX's window, in years or as a tenor such as "2M". The default is the job's own.
        Any other needs a run with `store.factors = true`.
    strikes : float, list of float or str, optional
        The smiles' strikes, in index points. By default there are 12, from 0.5 to 2.5 times
        the level of the VIX.
    times : float, str, date or a list of them, optional
        Stored times, as years, tenors or dates. The default is all of them, with smiles at no more
        than 12.
    progress : callable, optional
        Called with the number of chunks done and the number to do. By default, a notebook shows a
        progress bar.
    **cluster
        Where to compute: one of `client`, `workers`, `scheduler` and `cluster`, as in `lhdist.run`.

    Returns
    -------
    xarray.Dataset
        `future`, `vol_of_vix` and `quantiles` along `time`, and `price` and `implied_vol` along
        `expiry` and `strike`, with standard errors and exact values. The attribute `notes` says
        what was left out.

    Examples
    --------
    >>> vix = lhdist.vix("run.zarr", times=["3M", "6M"], strikes=[12, 16, 20])
    >>> vix["future"].shape, vix["implied_vol"].shape
    ((2,), (2, 3))
    """
    with notebook_progress("reading", progress) as progress:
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
    """Write a self-contained HTML page of tables and plots about a store.

    Parameters
    ----------
    store : str or path
        The folder or URL of a finished run, sweep or convergence study.
    out : str or path
        The file to write. An earlier report there is replaced.
    convergence : str or path, optional
        The store of a convergence study to show as well.
    overwrite : bool, default False
        Replace the file at `out` even if it is not a report.
    progress : callable, optional
        Called with the number of chunks done and the number to do. By
        default, a notebook shows a progress bar.
    **cluster
        Where to compute: one of `client`, `workers`, `scheduler` and `cluster`, as in `lhdist.run`.

    Returns
    -------
    pathlib.Path
        The file that was written.

    Examples
    --------
    >>> lhdist.report("run.zarr", "report.html").name
    'report.html'
    """
    from lhdist.reporting.page import check_destination, write_page  # matplotlib is slow to import
    from lhdist.reporting.report import render_report

    check_destination(out, overwrite)
    source = Store(Location.parse(store))
    study = None if convergence is None else Store(Location.parse(convergence))
    with notebook_progress("reading", progress) as progress:
        html, warnings = render_report(source, study, where(cluster), progress)
    path = write_page(html, out, overwrite)
    warn(warnings)
    return path
