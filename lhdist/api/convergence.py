"""The twin of `lhdist converge`."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, Unpack, cast

import xarray as xr

from lhdist.api.common import ClusterOptions, warn, where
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
    """Measure the error of E[X], Var X and each price against the step and the cost.

    Args:
        job: a TOML file or a dict of the same tables; or the stores of finished runs to compare.
        steps: numbers of steps to the horizon. By default, 1/4 to 4 times the job's own.
        schemes: by default, the job's own.
        out: a store for the result.
        tolerance: an error in a price. Each scheme gets the longest step that meets it.
        plot: a .png, .svg or .pdf file to draw.
        overrides: values by dotted key, such as {"simulation.paths": 1e7}.
        overwrite: replace the lhdist store that is at `out`.
        progress: called with the number of chunks done and the number to do.
        cluster: one of `client`, `workers`, `scheduler` and `cluster`.

    Returns:
        `estimate`, `stderr` and `error` along scheme, steps and target; each run's `step`,
        `cpu_seconds` and `status`; the fitted `order`; with a tolerance, `longest_step` and
        `verdict`; and from stores, `settling`.
    """
    place, store = where(cluster), None if out is None else Store(Location.parse(out))
    sources = list(job) if isinstance(job, list | tuple) and job else [job]
    if len(sources) > 1 or _is_store(sources[0]):
        if steps is not None or schemes is not None or overrides:
            raise InputError("stores are compared as they are: give no steps, schemes or settings.")
        runs = _stored_runs(sources, store)
        loaded, measure = runs[0].job, partial(compare, runs, place, progress)
    else:
        counts = _each("steps", steps, Range(1, MAX_STEPS).whole)
        names = _each("schemes", schemes, lambda name: parse_choice(name, SCHEMES))
        loaded = load_job(cast(JobSource, sources[0]), overrides)
        measure = partial(study, loaded, counts, names, place, progress)
    if tolerance is not None:
        tolerance = _read("tolerance", tolerance, Range(0, above=True).number)
        if not loaded.instruments:
            raise InputError(f"a tolerance is on prices, and {loaded.name} has no instruments.")
    if plot is not None:
        from lhdist.reporting import convergence_plots  # matplotlib is slow to import

        convergence_plots.check_sheet(Path(plot))

    def compute() -> xr.Dataset:
        return measure() if tolerance is None else with_verdicts(measure(), tolerance)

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


def _each(name: str, given: Any, parse: Callable[[Any], Value]) -> list[Value] | None:
    """The distinct values of a list, of a text with commas, or of a lone value."""
    if given is None:
        return None
    if isinstance(given, str):
        given = [word.strip() for word in given.split(",")]
    values = list(given) if isinstance(given, Iterable) else [given]
    if not values:
        raise InputError(f"{name} is empty. Give at least one, or leave it out.")
    return list(dict.fromkeys(_read(name, value, parse) for value in values))


def _read(name: str, value: Any, parse: Callable[[Any], Value]) -> Value:
    try:
        return parse(value)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
