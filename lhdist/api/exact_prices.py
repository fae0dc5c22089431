"""The public function `exact`, which imports nothing that only a simulation needs."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from lhdist.analysis.exact_result import exact_result
from lhdist.api.common import warn
from lhdist.engine.book_columns import with_own_columns
from lhdist.engine.greeks import greek_names
from lhdist.errors import InputError
from lhdist.job.load import JobSource, load_job
from lhdist.job.spec import Job
from lhdist.risk.groups import grouping_of


def exact(
    job: JobSource,
    *,
    overrides: Mapping[str, Any] | None = None,
    greeks: bool | Sequence[str] = False,
    by: str | None = None,
) -> xr.Dataset:
    """Price a job by Fourier and Laplace inversion, without simulation.

    Parameters
    ----------
    job : str, path or dict
        A TOML job file, or a dict of the same tables.
    overrides : dict, optional
        Values that replace the job's, by dotted key, such as `{"simulation.paths": 1e7}`. A book
        or a curve may be a pandas DataFrame.
    greeks : bool or list of str, default False
        Add the usual Greeks, or the named ones, as the job key `simulation.greeks` does.
    by : str, optional
        A column of the book, such as "desk". Its totals are along `group`, as in `group_value`.

    Returns
    -------
    xarray.Dataset
        `price`, `numerical_error` and `implied_vol` along `instrument`. An instrument that has no
        exact price gets NaN. Along the job's observed `time` are `forward_variance`,
        `forward_vix`, `integrated_variance_mean` and `integrated_variance_variance`. A Greek such
        as `delta` comes with `delta_numerical_error` and `total_delta`.

    Examples
    --------
    >>> result = lhdist.exact("job.toml")
    >>> result["price"][:3].round(2).values.tolist()
    [12.03, 4.58, 0.73]
    """
    given = {"simulation.greeks": greeks} if greeks else {}
    loaded = load_job(job, {**(overrides or {}), **given})
    require_exact_prices(loaded)
    grouping = None if by is None else grouping_of(loaded, by)
    result = with_own_columns(exact_result(loaded, greek_names(loaded)), loaded.own_columns)
    result.attrs["diagnostics"]["warnings"][:0] = loaded.warnings
    warn(result.attrs["diagnostics"]["warnings"])
    return grouping.with_totals(result) if grouping else result


def require_exact_prices(job: Job) -> None:
    """Refuse a model that has no exact price for any contract."""
    if job.model.leverage:
        raise InputError(
            f"{job.name}: a model with a leverage function has no exact prices. To bound their "
            "errors, use `lhdist run --tolerance`. For the pure model's, pass "
            "--set model.leverage=none."
        )
