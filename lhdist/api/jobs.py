"""The functions that take a job."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib.resources import files
from pathlib import Path
from typing import Any, Unpack

import xarray as xr

from lhdist.analysis.exact_comparison import exact_result, with_exact
from lhdist.api.common import ClusterOptions, custom_payoffs, warn, where
from lhdist.engine.driver import Progress, run_in_memory, run_to_store
from lhdist.engine.reader import with_stored_paths
from lhdist.errors import InputError
from lhdist.instruments.custom import CustomPayoff
from lhdist.job.load import JobSource, load_job
from lhdist.store.location import Location, StorePath
from lhdist.store.store import Store


def run(
    job: JobSource,
    out: StorePath | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    payoffs: Sequence[CustomPayoff] = (),
    greeks: bool = False,
    check: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
    **cluster: Unpack[ClusterOptions],
) -> xr.Dataset:
    """Simulate a job and price its instruments. Called again on the same store, it resumes.

    Args:
        job: a TOML file, or a dict of the same tables.
        out: the store's folder or URL. Without it, the paths are gathered in memory.
        overrides: values by dotted key, such as {"simulation.paths": 1e7}.
        payoffs: payoff functions of your own, priced after the job's instruments.
        greeks: the same as the key simulation.greeks.
        check: add each exact price and the error, and warn where bias outweighs noise.
        overwrite: first delete the lhdist store that is at `out`.
        progress: called with the number of chunks done and the number to do.
        cluster: one of `client`, `workers`, `scheduler` and `cluster`.

    Returns:
        `paths` along path, time and quantity; `price`, `stderr` and `implied_vol` along
        instrument; the `total`; and the job and diagnostics as attributes.
    """
    loaded = load_job(job, {**(overrides or {}), **({"simulation.greeks": True} if greeks else {})})
    place, custom = where(cluster), custom_payoffs(payoffs)
    warn(loaded.warnings)
    if out is None:
        result = run_in_memory(loaded, place, custom, progress)
    else:
        store = Store(Location.parse(out))
        prices = run_to_store(loaded, store, place, custom, progress, overwrite)
        result = with_stored_paths(prices, store)
    warn(text for text in result.attrs["diagnostics"]["warnings"] if text not in loaded.warnings)
    if check:
        as_run = replace(load_job(result.attrs["job"]), name=loaded.name)  # with a store's settings
        result, warnings = with_exact(result, as_run)
        warn(warnings)
    return result


def exact(job: JobSource, *, overrides: Mapping[str, Any] | None = None) -> xr.Dataset:
    """Price a job without simulation. An instrument with no exact price gets NaN.

    Returns `price` and `implied_vol` along instrument and, along the job's observed times, the
    forward variance and the mean and variance of the integrated variance.
    """
    loaded = load_job(job, overrides)
    result = exact_result(loaded)
    result.attrs["diagnostics"]["warnings"][:0] = loaded.warnings
    warn(result.attrs["diagnostics"]["warnings"])
    return result


def init(path: str | os.PathLike[str] = "job.toml") -> Path:
    """Write an example job, as job.toml if `path` is a folder. Nothing is replaced."""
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
