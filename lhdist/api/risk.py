"""The public functions `scenarios` and `explain`."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Unpack

import xarray as xr

from lhdist.api.common import ClusterOptions, misleading_name, parse_argument, warn, where
from lhdist.api.progress import notebook_progress
from lhdist.engine.driver import Progress
from lhdist.engine.resume import seeded
from lhdist.job.load import JobSource, load_job
from lhdist.parsing.table import TableSource
from lhdist.risk.explain import explain as explain_change
from lhdist.risk.groups import chosen_column, text_columns
from lhdist.risk.scenarios import ScenarioSet
from lhdist.risk.shocks import read_scenarios, table_overrides
from lhdist.risk.stored import into_store, with_stored_seed
from lhdist.risk.value_at_risk import parse_level
from lhdist.store.location import Location, StorePath
from lhdist.store.store import Store

Moves = float | str | Sequence[float | str] | None


def scenarios(
    job: JobSource,
    out: StorePath | None = None,
    *,
    spot: Moves = None,
    vol: Moves = None,
    rate: Moves = None,
    dividend: Moves = None,
    days: Moves = None,
    shocks: TableSource | None = None,
    history: TableSource | None = None,
    var: float | str | None = None,
    by: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    **cluster: Unpack[ClusterOptions],
) -> xr.Dataset:
    """Compute a book's profit and loss in each of many scenarios, on the same random numbers.

    Parameters
    ----------
    job : str, path or dict
        A TOML job file, or a dict of the same tables.
    out : str or path, optional
        A store's folder or URL. If it holds part of the same scenarios, they resume from there.
    spot : float, str or a list of them, optional
        Relative moves of the spot, as one axis of a grid. Text may be a list or a range, as in
        "-5%,0,5%" or "-20%:20%:5%". The grid applies on top of each row of any table.
    vol : float, str or a list of them, optional
        Shifts of the at-the-money implied vols, where "2%" is two points.
    rate : float, str or a list of them, optional
        Shifts of the zero rates.
    dividend : float, str or a list of them, optional
        Shifts of the dividend yields.
    days : float, str or a list of them, optional
        Calendar days that pass.
    shocks : str, path or pandas.DataFrame, optional
        A table with a row for each scenario. Its columns are `id`, any of those five, and vols by
        tenor such as `vol_1M`.
    history : str, path or pandas.DataFrame, optional
        A table of `date`, `close` and implied vols. Each date's move is a scenario.
    var : float or str, optional
        The confidence level, such as "99%", of a value at risk and an expected shortfall.
    by : str, optional
        A column of the book, such as "desk", by which to add up the trades.
    overrides : dict, optional
        Values that replace the job's, by dotted key, as in `lhdist.run`.
    overwrite : bool, default False
        Replace the lhdist store at `out` instead of resuming it.
    progress : callable, optional
        Called with the number of tasks done and the number to do.
    **cluster
        Where to compute: one of `client`, `workers`, `scheduler` and `cluster`, as in `lhdist.run`.

    Returns
    -------
    xarray.Dataset
        `pnl` along `scenario` and `instrument`, and `total_pnl` along `scenario`, each with its
        standard error. They are amounts for the positions held. `vol_shift` is what was applied at
        each `tenor`. With `var`, there are `value_at_risk`, `expected_shortfall`, their errors and
        each trade's share.

    Examples
    --------
    >>> ladder = lhdist.scenarios("job.toml", spot="-10%:10%:5%")
    >>> ladder["total_pnl"].sel(scenario="spot +0%").item()
    0.0
    """
    of_job, of_table = table_overrides(overrides or {})
    loaded, place = load_job(job, of_job), where(cluster)
    grid = {"spot": spot, "vol": vol, "rate": rate, "dividend": dividend, "days": days}
    moves, on_table = read_scenarios(grid, shocks, history, of_table)
    level = None if var is None else parse_argument("var", var, parse_level)
    column = None if by is None else chosen_column(by, text_columns(loaded))
    store = None if out is None else Store(Location.parse(out))
    if store and not overwrite:
        loaded = with_stored_seed(loaded, store)
    warn(misleading_name(out, "a Zarr folder", "add --export FILE.xlsx or --format csv"))
    warn([*loaded.warnings, *on_table])
    planned = ScenarioSet(seeded(loaded), moves, [*loaded.warnings, *on_table])
    tabulate = partial(planned.result, level=level, by=column)
    with notebook_progress("revaluing", progress) as progress:
        if store:
            result = into_store(planned, store, tabulate, place, progress, overwrite)
        else:
            result = tabulate(planned.run.compute(place, progress))
    warn(result.attrs["diagnostics"]["warnings"][len(loaded.warnings) + len(on_table) :])
    return result


def explain(
    job0: JobSource,
    job1: JobSource,
    *,
    by: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
    **cluster: Unpack[ClusterOptions],
) -> xr.Dataset:
    """Split each trade's change in value between two days into its causes.

    Parameters
    ----------
    job0 : str, path or dict
        The first day's job, which also gives the seed and the number of paths.
    job1 : str, path or dict
        The second day's job.
    by : str, optional
        A column of the books, such as "desk", by which to add up the trades.
    overrides : dict, optional
        Values that replace those of both jobs, by dotted key, as in `lhdist.run`.
    progress : callable, optional
        Called with the number of tasks done and the number to do.
    **cluster
        Where to compute: one of `client`, `workers`, `scheduler` and `cluster`, as in `lhdist.run`.

    Returns
    -------
    xarray.Dataset
        Along `instrument`, the `change` in value and its parts, each with a standard error:
        `cash_paid`, `time`, `spot`, `rates`, `vol`, `model` and `trades`. `pnl` is the change plus
        the cash received. `predicted` is what the first day's Greeks give. Each has a total, such
        as `total_change`.

    Examples
    --------
    >>> lhdist.explain("job.toml", "job.toml")["total_change"].item()
    0.0
    """
    before, after = (load_job(each, overrides) for each in (job0, job1))
    place, on_jobs = where(cluster), dict.fromkeys((*before.warnings, *after.warnings))
    warn(on_jobs)
    with notebook_progress("revaluing", progress) as progress:
        result = explain_change(seeded(before), after, by, place, progress)
    diagnostics = result.attrs["diagnostics"]
    warn(diagnostics["warnings"])
    diagnostics["warnings"] = [*on_jobs, *diagnostics["warnings"]]
    return result
