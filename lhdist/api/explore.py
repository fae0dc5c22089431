"""The twins that explore a store's paths."""

import os
from pathlib import Path
from typing import Unpack

import xarray as xr

from lhdist.analysis.choices import Strikes, Times
from lhdist.analysis.source import Source
from lhdist.analysis.vix import analyse_vix
from lhdist.api.common import ClusterOptions, warn, where
from lhdist.engine.execute import Progress
from lhdist.engine.stored import StoredRun
from lhdist.store.location import Location, StorePath
from lhdist.store.store import Store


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
    source = Source.stored(StoredRun.whole(store), where(cluster), progress)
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
    from lhdist.reporting import destination, page  # matplotlib is slow to import

    path = destination.claim(out, overwrite)
    study = None if convergence is None else Store(Location.parse(convergence))
    html, warnings = page.compose(Store(Location.parse(store)), study, where(cluster), progress)
    destination.deliver(html, path)
    warn(warnings)
    return path
