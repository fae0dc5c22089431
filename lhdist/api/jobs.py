"""The public functions `run` and `init`."""

import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib.resources import files
from pathlib import Path
from typing import Any, Unpack

import xarray as xr

from lhdist.analysis.exact_comparison import on_workers, with_exact
from lhdist.api.common import ClusterOptions, custom_payoffs, misleading_name, warn, where
from lhdist.api.exact_prices import require_exact_prices
from lhdist.api.progress import notebook_progress
from lhdist.convergence.tolerance import ToleranceRun
from lhdist.engine.book_columns import with_own_columns
from lhdist.engine.driver import Progress, run_in_memory, run_to_store
from lhdist.engine.job_run import store_to_continue
from lhdist.engine.reader import with_stored_paths
from lhdist.engine.resume import with_stored_tolerance
from lhdist.errors import InputError
from lhdist.instruments.custom import CustomPayoff
from lhdist.job.load import JobSource, load_job
from lhdist.risk.group_totals import with_group_totals
from lhdist.risk.groups import grouping_of
from lhdist.runtime.session import session_on
from lhdist.store.location import Location, StorePath
from lhdist.store.store import Store


def run(
    job: JobSource,
    out: StorePath | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    payoffs: Sequence[CustomPayoff] = (),
    greeks: bool | Sequence[str] = False,
    check: bool = False,
    tolerance: float | str | None = None,
    vol_tolerance: float | str | None = None,
    value_tolerance: float | str | None = None,
    by: str | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    **cluster: Unpack[ClusterOptions],
) -> xr.Dataset:
    """Simulate a job and price its instruments.

    If `out` already holds part of the same job, the run resumes from there.

    Parameters
    ----------
    job : str, path or dict
        A TOML job file, or a dict of the same tables.
    out : str or path, optional
        The store's folder or URL. Without a store, the paths are kept in memory.
    overrides : dict, optional
        Values that replace the job's, by dotted key, such as `{"simulation.paths": 1e7}`. A book
        or a curve may be a pandas DataFrame.
    payoffs : list of CustomPayoff, optional
        Payoff functions of your own, which are priced after the job's instruments.
    greeks : bool or list of str, default False
        Add the usual Greeks or the named ones, such as `["delta", "vega_by_bucket"]`, as the job
        key `simulation.greeks` does.
    check : bool, default False
        Add the exact prices and the errors against them, and warn where the bias is significant.
    tolerance : float or str, optional
        The error allowed in the price of one unit of each row, bias and noise together, with 95%
        confidence. lhdist then chooses the grid and the paths, and prints its plan to standard
        error. `simulation.paths`, if the job gives it, is a cap.
    vol_tolerance : float or str, optional
        The same for implied vols, such as `"0.02%"` or 0.0002. With both tolerances, a row that has
        an implied vol takes this one.
    value_tolerance : float or str, optional
        The same for each row's quantity × price. A row must meet it besides any other tolerance.
    by : str, optional
        A column of the book, such as "desk". Its totals are along `group`, as in `group_value`.
    overwrite : bool, default False
        Replace the lhdist store at `out` instead of resuming it.
    progress : callable, optional
        Called with the number of chunks done and the number to do. By default, a notebook shows a
        progress bar.
    **cluster
        Where to compute. Give at most one of `client` (a connected Dask client), `workers` (a
        number of local processes), `scheduler` (an address or a scheduler file) and `cluster` (a
        cluster file). With `workers=0`, this process computes. The default is a local process for
        each core, or none if the job is too small to gain from them.

    Returns
    -------
    xarray.Dataset
        `price`, `stderr` and `implied_vol` along `instrument`, the book's `total`, and `paths`
        along `path`, `time` and `quantity`. The attributes hold the `job` and its `diagnostics`.
        Under a tolerance, each row also has `bias`, `error_bound` and `tolerance_status`.

    Raises
    ------
    InputError
        If the job, the store or an option can't be used. Nothing has been written.
    RunError
        If the run started and could not finish. A store keeps its finished chunks.

    Examples
    --------
    >>> result = lhdist.run("job.toml", "run.zarr", check=True)
    >>> result["paths"].dims
    ('path', 'time', 'quantity')
    >>> result.lhdist.to_dataframe()[["type", "strike", "exact"]].head(3).round(2)
       type  strike  exact
    0  call    90.0  12.03
    1  call   100.0   4.58
    2  call   110.0   0.73
    """
    keys = {"greeks": greeks or None, "tolerance": tolerance, "vol_tolerance": vol_tolerance}
    keys["value_tolerance"] = value_tolerance
    given = {f"simulation.{key}": value for key, value in keys.items() if value is not None}
    loaded = load_job(job, {**(overrides or {}), **given})
    if check:
        require_exact_prices(loaded)
    place, custom = where(cluster), custom_payoffs(payoffs)
    grouping = None if by is None else grouping_of(loaded, by, len(custom))
    store = None if out is None else Store(Location.parse(out))
    if store and not overwrite:
        loaded = with_stored_tolerance(loaded, store_to_continue(loaded, store).peek())
    warn(misleading_name(out, "a Zarr folder", "add --format csv > prices.csv"))
    warn(loaded.warnings)
    with notebook_progress("simulating", progress) as progress, session_on(place) as session:
        if loaded.simulation.has_tolerance:
            runner = ToleranceRun(store, place, custom, progress, _tell, warn)
            result = runner.run(loaded, overwrite)
        elif store:
            result = run_to_store(loaded, store, session, custom, progress, overwrite)
        else:
            result = run_in_memory(loaded, session, custom, progress)
        if store:
            result = with_stored_paths(result, store)
        found = result.attrs["diagnostics"]["warnings"]
        warn(text for text in found if text not in loaded.warnings)
        if check:
            # A resumed run keeps some of its store's settings, so read the job from the result.
            as_run = replace(load_job(result.attrs["job"]), name=loaded.name)
            result, warnings = with_exact(result, as_run, on_workers(session, progress))
            warn(warnings)
    result = with_own_columns(result, loaded.own_columns)
    return with_group_totals(result, loaded, grouping) if grouping else result


def _tell(plan: str) -> None:
    print(plan, file=sys.stderr, flush=True)


def init(path: str | os.PathLike[str] = "job.toml") -> Path:
    """Write an example job file to start from.

    Parameters
    ----------
    path : str or path, default "job.toml"
        The file to write, or a folder in which to write job.toml. An existing file is refused.

    Returns
    -------
    pathlib.Path
        The file that was written.

    Examples
    --------
    >>> lhdist.init("example.toml").name
    'example.toml'
    """
    target = Path(path, "job.toml") if os.path.isdir(path) else Path(path)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with target.open("xb") as file:
            file.write(files("lhdist.job").joinpath("example.toml").read_bytes())
    except OSError as error:
        raise InputError(
            f"{target} can't be written: {error.strerror}. Give another name."
        ) from None
    return target
