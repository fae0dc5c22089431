"""The Python function behind `lhdist calibrate`."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from datetime import date
from functools import partial
from pathlib import Path
from textwrap import shorten
from typing import Any, TypeVar, Unpack

import xarray as xr

from lhdist.api.common import ClusterOptions, misleading_name, parse_argument, warn
from lhdist.api.common import where as cluster_spec
from lhdist.api.progress import notebook_progress
from lhdist.calibration.chains.forwards import Fallback
from lhdist.calibration.chains.reader import Reading
from lhdist.calibration.chains.rows import parse_expiry, parse_rate
from lhdist.calibration.chains.selection import WEIGHTS, Filters
from lhdist.calibration.dataset import calibration_dataset, each_day
from lhdist.calibration.days import Day, FittedDay, Fitter, read_days
from lhdist.calibration.kernels import KERNELS, Search
from lhdist.calibration.leverage import FIT_TASKS
from lhdist.calibration.model_file import check_model_destination, model_file_paths, write_model
from lhdist.engine.driver import Progress
from lhdist.errors import InputError
from lhdist.job.load import JobSource, load_job
from lhdist.job.table_keys import parse_columns, parse_title
from lhdist.limits import MAX_AMOUNT
from lhdist.parsing.context import display
from lhdist.parsing.dates import parse_date, parse_time
from lhdist.parsing.table import TableSource, is_table
from lhdist.parsing.values import Range, parse_choice, parse_each, parse_number
from lhdist.runtime.connect import ClusterSpec, connect
from lhdist.runtime.in_process import InProcess
from lhdist.runtime.map import ordered_map

Value = TypeVar("Value")
Tables = TableSource | Sequence[TableSource]


def calibrate(
    quotes: Tables,
    out: str | os.PathLike[str] | None = None,
    *,
    report: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    valuation_date: date | str | None = None,
    spot: float | None = None,
    rate: float | str | None = None,
    dividend: float | str | None = None,
    where: Mapping[str, Any] | None = None,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    ignore_columns: str | Sequence[str] = (),
    expiry: date | float | str | None = None,
    min_expiry: float | str = Filters.min_expiry,
    max_expiry: float | str | None = None,
    min_delta: float = Filters.min_delta,
    keep_in_the_money: bool = False,
    keep_no_bid: bool = False,
    weights: str = Filters.weights,
    kernel: str = "fractional",
    fix: Mapping[str, float] | None = None,
    free: str | Sequence[str] = (),
    start: JobSource | None = None,
    compare: bool | None = None,
    vix: Tables | None = None,
    vix_weight: float | None = None,
    jumps: bool = False,
    leverage: bool = False,
    progress: Progress | None = None,
    **cluster: Unpack[ClusterOptions],
) -> xr.Dataset:
    """Fit a forward variance curve, the correlation and a kernel to option quotes.

    Parameters
    ----------
    quotes : str, path, pandas.DataFrame, or a list of them
        Option chains with vols or prices, as CSV or xlsx files, which may be compressed, or as
        DataFrames. The tables of the usual vendors are read as they are. Tables of one day are
        joined, if their expiries differ. Each day is fitted on its own.
    out : str or path, optional
        The job file to write. With several days, each gets its own, as in model-2027-01-15.toml.
    report : str or path, optional
        The HTML report to write.
    overwrite : bool, default False
        Replace a file at `out`, or a file at `report` that is not an earlier report.
    valuation_date : datetime.date or str, optional
        The date of the quotes. By default it is the table's own. From a table of several days,
        it selects one.
    spot : float, optional
        The underlying's price. By default it is the table's own, or else it is inferred from the
        forwards.
    rate : float or str, optional
        A continuous rate, such as 0.04 or "4%". It is used only if neither the table nor put-call
        parity gives any discount factor.
    dividend : float or str, optional
        A continuous dividend yield. It is used, with the spot, only at expiries for which neither
        the table nor put-call parity gives a forward.
    where : dict, optional
        The values that the rows must have, by column, such as ``{"ticker": "SPX"}``.
    columns : dict, optional
        The table's own titles for columns, such as ``{"strike": "Exercise Price"}``.
    ignore_columns : str or list of str, optional
        The titles of columns to leave unread.
    expiry : datetime.date, float or str, optional
        The expiry of a table that gives none. By default it is the date in the file's name.
    min_expiry : float or str, default 0.018
        Drop the options that expire sooner, in years or as a tenor such as "2W".
    max_expiry : float or str, optional
        Drop the options that expire later.
    min_delta : float, default 0.02
        Drop the strikes at which the option out of the money has a smaller forward delta.
    keep_in_the_money : bool, default False
        Keep the options that are in the money.
    keep_no_bid : bool, default False
        Keep the options that have an ask but no bid, at half the ask's price.
    weights : {"equal", "spread"}, default "equal"
        With "spread", each error is divided by the quote's bid-ask spread in vol.
    kernel : {"fractional", "heston", "exponentials"}, default "fractional"
        The family of kernels to fit.
    fix : dict, optional
        Parameters to hold at given values, such as ``{"hurst": 0.1}``.
    free : str or list of str, optional
        Parameters to fit that are held by default, such as "mean_reversion".
    start : str, path or dict, optional
        An earlier job, whose parameters the fit starts from.
    compare : bool, optional
        Fit the other two kernels as well, to report their errors. That is the default without
        `jumps` or `leverage`.
    vix : str, path, pandas.DataFrame, or a list of them, optional
        VIX option chains of the same days, to compare the model with or to fit.
    vix_weight : float, optional
        The weight of the VIX's errors in the fit, where that of `quotes` is 1. The default is 0,
        or 1/16 with `jumps`.
    jumps : bool, default False
        Fit jumps and a variance floor too, with which the model can match `quotes` and `vix` at
        once.
    leverage : bool, default False
        Fit a leverage function too, with which the model matches nearly every quote. It can't be
        combined with `jumps` or `vix`.
    progress : callable, optional
        With several days, it is called with the number of days done and the number to do.
    **cluster
        One of `client`, `workers`, `scheduler` and `cluster`, as for `run`. Each day is one Dask
        task, and a leverage function takes ten more. Without any of them, a single day is
        fitted in this process.

    Returns
    -------
    xarray.Dataset
        `market_vol`, `bid_vol`, `ask_vol`, `model_vol` and `error` along ``quote``; the `rmse`,
        `max_error` and `inside_spread`; the `parameters`; `kernel_rmse` along ``kernel``; and the
        counts `dropped` along ``reason``. Errors are vols, so 0.005 is half a vol point. The
        VIX's variables start with ``vix_``, and several days add the dimension ``date``.
        Along ``swap``, `swap_model_vol` and `swap_replicated_vol` compare the model's variance
        swaps with those that the quotes replicate. ``ds.lhdist.job`` is the fitted job. It records
        what was fitted, so that `run` and `exact` warn of rows that go beyond that. With
        `leverage`, the model's vols are from fresh paths, and `pure_model_vol`, `pure_rmse` and
        `pure_inside_spread` are those without it.

    Raises
    ------
    InputError
        If a table or an argument can't be used, or too few quotes are left.
    RunError
        If the model can't be priced, or a cluster fails.

    Warns
    -----
    AccuracyWarning
        Of suspect quotes, a poor fit, and a parameter that is at a bound or not determined.

    Examples
    --------
    >>> import pandas as pd
    >>> quotes = pd.DataFrame({
    ...     "expiry": ["3M"] * 4 + ["1Y"] * 4,
    ...     "strike": [90, 95, 100, 105, 80, 90, 100, 110],
    ...     "implied_vol": [0.218, 0.191, 0.163, 0.137, 0.236, 0.205, 0.174, 0.147],
    ... })
    >>> fit = lhdist.calibrate(quotes, spot=100, rate="4%", dividend="1.5%", compare=False)
    >>> round(fit.lhdist.job["model"]["rho"], 1)
    -0.7
    >>> book = [{"type": "put", "expiry": "1Y", "strike": 90}]
    >>> prices = lhdist.exact(fit.lhdist.job | {"instrument": book})
    >>> round(prices["implied_vol"].item(), 3)
    0.205
    """
    place = cluster_spec(cluster)
    if leverage and (jumps or vix is not None):
        raise InputError(
            "a leverage function doesn't work with jumps or with VIX quotes. Use --jumps and --vix "
            "for a book with VIX contracts, and --leverage for any other."
        )
    fallback = Fallback(
        _optional("spot", spot, Range(0, MAX_AMOUNT, above=True).number),
        _optional("rate", rate, parse_rate),
        _optional("dividend", dividend, parse_rate),
    )
    filters = Filters(
        parse_argument("min_expiry", min_expiry, parse_time),
        _optional("max_expiry", max_expiry, parse_time),
        parse_argument("min_delta", min_delta, Range(0, 0.5, hint="write 10 delta as 0.1").number),
        keep_in_the_money,
        keep_no_bid,
        parse_argument("weights", weights, partial(parse_choice, choices=WEIGHTS)),
    )
    fitter = Fitter(
        parse_argument("kernel", kernel, partial(parse_choice, choices=KERNELS)),
        {
            name: parse_argument(name, value, parse_number)
            for name, value in _dict("fix", fix).items()
        },
        [free] if isinstance(free, str) else list(free),
        None if start is None else _model_of(start),
        _optional("vix_weight", vix_weight, Range(0).number),
        not (jumps or leverage) if compare is None else compare,
        jumps,
    )
    Search(fitter.kernel, fitter.fix, fitter.free, fitter.start, jumps)  # refuses a bad choice

    reading = Reading(
        _optional("valuation_date", valuation_date, parse_date),
        _dict("where", where),
        parse_argument("columns", columns, parse_columns),
        parse_argument("ignore_columns", ignore_columns, partial(parse_each, parse=parse_title))
        if ignore_columns
        else (),
        _optional("expiry", expiry, parse_expiry),
    )
    tables, vix_tables = _tables("quotes", quotes), [] if vix is None else _tables("vix", vix)
    days = read_days(tables, vix_tables, reading, filters, fallback)

    model_paths = [] if out is None else model_file_paths(out, [day.valuation_date for day in days])
    _check_destinations(model_paths, report, [*tables, *vix_tables], overwrite)

    warn(misleading_name(out, "a TOML job file", "--format csv prints the fitted quotes"))
    with notebook_progress("fitting", progress, "days") as on_progress:
        result = calibration_dataset(_fit_days(fitter, days, leverage, place, on_progress))
    for path, day in zip(model_paths, each_day(result), strict=False):
        write_model(day, path)
    if report is not None:
        from lhdist.reporting.calibration import write_report  # matplotlib is slow to import

        names = [Path(each).name for each in tables if isinstance(each, str | os.PathLike)]
        write_report(result, shorten(", ".join(names), 200), report, overwrite)
    warn(result.attrs["diagnostics"]["warnings"])
    return result


def _optional(name: str, value: Any, parse: Callable[[Any], Value]) -> Value | None:
    return None if value is None else parse_argument(name, value, parse)


def _dict(name: str, value: Mapping[str, Any] | None) -> dict[str, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise InputError(f"{name}: {display(value)} is not a dict; give a value for each name")
    return dict(value or {})


def _tables(name: str, given: Any) -> list[TableSource]:
    tables = list(given) if isinstance(given, list | tuple) else [given]
    if not tables or not all(map(is_table, tables)):
        raise InputError(
            f"{name}: {display(given)} is not a table; give a CSV or xlsx file's path, a "
            "DataFrame, or a list of those"
        )
    return tables


def _model_of(job: JobSource) -> dict[str, Any]:
    """Return the checked [model] table of a job, which needs no instruments."""
    unused = dict.fromkeys(("book", "where", "instrument", "simulation.observe"))
    unused |= dict.fromkeys(("market.history", "market.dividend", "market.rate", "market.holidays"))
    return load_job(job, unused | {"simulation.horizon": 1}).model.resolved()


def _fit_days(
    fitter: Fitter, days: list[Day], leverage: bool, place: ClusterSpec, progress: Progress | None
) -> list[FittedDay]:
    if len(days) == 1 and place == ClusterSpec():
        fit = fitter(days[0])
        return [fit.with_leverage(partial(ordered_map, InProcess())) if leverage else fit]
    fits = []
    with (
        connect(place, max(len(days), FIT_TASKS * leverage)) as client,
        closing(ordered_map(client, fitter, days)) as results,
    ):
        for fit in list(results) if leverage else results:  # One map must end before the next.
            fits.append(fit.with_leverage(partial(ordered_map, client)) if leverage else fit)
            if progress:
                progress(len(fits), len(days))
    return fits


def _check_destinations(
    models: list[Path],
    report: str | os.PathLike[str] | None,
    tables: list[TableSource],
    overwrite: bool,
) -> None:
    """Refuse, before the fit, a file that can't be written or must not be replaced."""
    taken = {_full_path(each) for each in tables if isinstance(each, str | os.PathLike)}
    for path in [*models, *([Path(report)] if report else [])]:
        if _full_path(path) in taken:
            raise InputError(f"{path} is named twice, so a file would be lost. Give another name.")
        taken.add(_full_path(path))
    for path in models:
        check_model_destination(path, overwrite)
    if report is not None:
        from lhdist.reporting.page import check_destination

        check_destination(report, overwrite)


def _full_path(path: str | os.PathLike[str]) -> Path:
    return Path(os.path.realpath(os.path.expanduser(path)))
