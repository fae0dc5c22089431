"""The twins that take a job."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import xarray as xr

from lhdist.analysis.check import exact_result
from lhdist.api.common import ClusterOptions, warn
from lhdist.api.simulate import simulate
from lhdist.engine.execute import Progress
from lhdist.engine.stored import open_result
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
    result = simulate(
        job,
        out,
        overrides,
        payoffs=payoffs,
        greeks=greeks,
        check=check,
        overwrite=overwrite,
        progress=progress,
        **cluster,
    ).to_dataset()
    if out is None:
        return result
    stored = open_result(Store(Location.parse(out)))
    return stored.assign(result.data_vars).assign_attrs(diagnostics=result.attrs["diagnostics"])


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
