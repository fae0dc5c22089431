"""The public function `converge`, and the checks of its arguments."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, Unpack, cast

import xarray as xr

from lhdist.api.common import ClusterOptions, parse_argument, warn, where
from lhdist.api.progress import notebook_progress
from lhdist.convergence.bias import with_verdicts
from lhdist.convergence.from_stores import compare
from lhdist.convergence.study import into_store, study
from lhdist.engine.driver import Progress
from lhdist.engine.reader import StoredRun
from lhdist.errors import InputError
from lhdist.job.load import JobSource, load_job
from lhdist.limits import MAX_STEPS
from lhdist.parsing.values import Range, parse_choice
from lhdist.schemes.registry import SCHEMES
from lhdist.store.location import Location, StorePath
from lhdist.store.store import Store

Value = TypeVar("Value")


def converge(
    job: JobSource | Sequence[StorePath],
    *,
    steps: Iterable[int] | str | None = None,
    schemes: Iterable[str] | None = None,
    out: StorePath | None = None,
    tolerance: float | None = None,
    plot: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    **cluster: Unpack[ClusterOptions],
) -> xr.Dataset:
    """Measure how the error of each price depends on the time step and on the cost.

    The mean and the variance of the integrated variance X are measured too.

    Parameters
    ----------
    job : str, path, dict or list
        A TOML job file, or a dict of the same tables. It may instead be the stores of finished
        runs, which are compared without further simulation.
    steps : list of int or str, optional
        The numbers of steps to the horizon. The default is from 1/4 to 4 times the job's own.
    schemes : list of str, optional
        Values of `simulation.scheme`. The default is the job's own.
    out : str or path, optional
        A store in which to save the result.
    tolerance : float, optional
        The largest acceptable error in the price of one unit. For each scheme, the result gives
        the longest step that meets it.
    plot : str or path, optional
        A .png, .svg or .pdf file in which to plot the errors.
    overrides : dict, optional
        Values that replace the job's, by dotted key, such as `{"simulation.paths": 1e7}`. A book
        or a curve may be a pandas DataFrame.
    overwrite : bool, default False
        Replace the lhdist store at `out`.
    progress : callable, optional
        Called with the number of chunks done and the number to do. By default, a notebook shows a
        progress bar.
    **cluster
        Where to compute: one of `client`, `workers`, `scheduler` and `cluster`, as in `lhdist.run`.

    Returns
    -------
    xarray.Dataset
        `estimate`, `stderr` and `error` along `scheme`, `steps` and `target`, each run's `step`,
        `cpu_seconds` and `status`, and the fitted `order` of convergence. A tolerance adds
        `longest_step` and `verdict`. Stores add `settling`, which is each price as paths are added.

    Examples
    --------
    >>> study = lhdist.converge("job.toml", steps=[24, 48], tolerance=0.1)
    >>> study["error"].sel(target="E[X]").shape
    (1, 2)
    """
    place, store = where(cluster), None if out is None else Store(Location.parse(out))
    sources = list(job) if isinstance(job, list | tuple) and job else [job]
    if len(sources) > 1 or _is_store(sources[0]):
        if steps is not None or schemes is not None or overrides:
            raise InputError(
                "stores are compared as they are. Give no steps, schemes or overrides."
            )
        runs = _stored_runs(sources, store)
        loaded, measure = runs[0].job, partial(compare, runs, place)
    else:
        counts = _parse_list("steps", steps, Range(1, MAX_STEPS).whole)
        names = _parse_list("schemes", schemes, lambda name: parse_choice(name, SCHEMES))
        loaded = load_job(cast(JobSource, sources[0]), overrides)
        measure = partial(study, loaded, counts, names, place)
    if tolerance is not None:
        tolerance = parse_argument("tolerance", tolerance, Range(0, above=True).number)
        if not loaded.instruments:
            raise InputError(
                f"a tolerance applies to prices, and {loaded.name} has no instruments."
            )
    if plot is not None:
        from lhdist.reporting import convergence_plots  # matplotlib is slow to import

        convergence_plots.check_sheet(Path(plot))

    def compute() -> xr.Dataset:
        with notebook_progress("measuring", progress) as report:
            errors = measure(report)
        return errors if tolerance is None else with_verdicts(errors, tolerance)

    result = into_store(store, compute, overwrite) if store else compute()
    if plot is not None:
        convergence_plots.write_sheet(result, Path(plot))
    warn(result.attrs["diagnostics"]["warnings"])
    return result


def _is_store(source: object) -> bool:
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else ""
    return os.path.isdir(name) or "://" in name or name.rstrip("/").endswith(".zarr")


def _stored_runs(sources: Sequence[Any], out: Store | None) -> list[StoredRun]:
    if not all(isinstance(source, str | os.PathLike) for source in sources):
        raise InputError("give one job, or a list of stores' folders or URLs.")
    runs = {run.store: run for run in map(StoredRun.complete, sources)}
    for store in runs:
        if out and f"{store.location}/".startswith(f"{out.location}/"):
            raise InputError(f"the result would replace {store.location}. Name another store.")
    return list(runs.values())


def _parse_list(name: str, given: Any, parse: Callable[[Any], Value]) -> list[Value] | None:
    """Return the distinct values of a list, of comma-separated text, or of a single value."""
    if given is None:
        return None
    if isinstance(given, str):
        given = [word.strip() for word in given.split(",")]
    values = list(given) if isinstance(given, Iterable) else [given]
    if not values:
        raise InputError(f"{name} is empty. Give at least one, or leave it out.")
    return list(dict.fromkeys(parse_argument(name, value, parse) for value in values))
