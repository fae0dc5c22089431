"""All of `run` but its Dataset. The command stops here, and so need not import xarray."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

from lhdist.api.common import ClusterOptions, custom_payoffs, warn, where
from lhdist.engine.execute import Progress
from lhdist.engine.launch import run_in_memory, run_to_store
from lhdist.instruments.custom import CustomPayoff
from lhdist.job.load import JobSource, load_job
from lhdist.store.location import Location, StorePath
from lhdist.store.store import Store
from lhdist.table import Table


def simulate(
    job: JobSource,
    out: StorePath | None,
    overrides: Mapping[str, Any] | None,
    *,
    payoffs: Sequence[CustomPayoff] = (),
    greeks: bool,
    check: bool,
    overwrite: bool,
    progress: Progress | None,
    **cluster: Unpack[ClusterOptions],
) -> Table:
    """The prices and diagnostics, with any paths that no store took."""
    loaded = load_job(job, {**(overrides or {}), **({"simulation.greeks": True} if greeks else {})})
    place, custom = where(cluster), custom_payoffs(payoffs)
    warn(loaded.warnings)
    if out is None:
        result = run_in_memory(loaded, place, custom, progress)
    else:
        store = Store(Location.parse(out))
        result = run_to_store(loaded, store, place, custom, progress, overwrite)
    warn(text for text in result.attrs["diagnostics"]["warnings"] if text not in loaded.warnings)
    if not check:
        return result
    from lhdist.analysis.check import with_exact

    as_run = replace(load_job(result.attrs["job"]), name=loaded.name)  # a store may have its say
    checked, warnings = with_exact(result.to_dataset(), as_run)
    warn(warnings)
    return Table.of(checked)
