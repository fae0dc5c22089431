"""Scenarios in a store, which keeps the sums so far and, at the end, the results.

The client writes both, so the workers need not see the store.
"""

import time
from collections.abc import Callable
from typing import Any

import xarray as xr

from lhdist.engine.driver import Progress
from lhdist.engine.resume import OVERWRITE_ADVICE, check_same
from lhdist.errors import InputError
from lhdist.job.spec import Job
from lhdist.risk.moments import Moments
from lhdist.risk.scenarios import KIND, ScenarioSet
from lhdist.runtime.connect import ClusterSpec
from lhdist.schemes.simulator import BLOCK
from lhdist.store.lease import Lease, exclusive
from lhdist.store.records import FOLDER
from lhdist.store.store import COMPLETE, CREATING, INCOMPLETE, Store

_WHOLE_BLOCKS, _ALL_PATHS = f"{FOLDER}/whole-blocks.npz", f"{FOLDER}/all-paths.npz"
_SECONDS_BETWEEN_WRITES = 2.0
_DIFFERENCES = {
    "shocks": "other scenarios",
    "groups": "totals by other columns of the book",
    "steps": "scenarios on other time steps",
}


def with_stored_seed(job: Job, store: Store) -> Job:
    """Return a job that names no seed with that of the store that it continues."""
    stored = store.peek()
    if job.simulation.seed is not None or not stored or stored["kind"] != KIND:
        return job
    return job.replace({"simulation.seed": stored["job"]["simulation"]["seed"]})


def into_store(
    scenarios: ScenarioSet,
    store: Store,
    tabulate: Callable[[Moments], xr.Dataset],
    where: ClusterSpec,
    progress: Progress | None,
    overwrite: bool,
) -> xr.Dataset:
    """Compute the blocks that the store lacks, and write the results that `tabulate` makes."""
    attrs, paths = scenarios.describe(), scenarios.run.paths
    _continues(store, attrs, overwrite)  # Refuse another job before the lease is written.
    with store.location.explained(), exclusive(store.location) as lease:
        is_continued = _continues(store, attrs, overwrite)
        writer = _Writer(store, lease, attrs, paths, is_continued)
        moments = _stored_moments(store, paths) if is_continued else None
        if moments is None or moments.paths < paths:
            moments = scenarios.run.compute(where, progress, moments, writer.keep)
        result = tabulate(moments)
        lease.check()
        store.publish({}, INCOMPLETE)
        store.write_results(result.drop_attrs(deep=False), "results")
        store.publish(attrs | {"diagnostics": result.attrs["diagnostics"]}, COMPLETE)
    return result.assign_attrs(store=str(store.location))


def _continues(store: Store, attrs: dict[str, Any], overwrite: bool) -> bool:
    """Return whether the store is to be continued. Raise InputError if it holds something else."""
    stored = store.peek()
    if overwrite or stored is None or stored["status"] == CREATING:
        return False
    check_same(store.location, stored, attrs)
    differences = [
        text for k, text in _DIFFERENCES.items() if stored["digests"][k] != attrs["digests"][k]
    ]
    if stored["recipe"] != attrs["recipe"]:
        differences.append(f"the draws of lhdist {stored['versions']['lhdist']}")
    if differences:
        raise InputError(f"{store.location} holds {differences[0]}. {OVERWRITE_ADVICE}")
    return True


def _stored_moments(store: Store, paths: int) -> Moments | None:
    """Return the sums of just these paths, or else of the whole blocks, unless they are damaged."""
    final, whole = (Moments.from_bytes(store.location.read(n)) for n in (_ALL_PATHS, _WHOLE_BLOCKS))
    if (held := max(each.paths if each else 0 for each in (final, whole))) > paths:
        raise InputError(
            f"simulation.paths = {paths:,} is fewer than the {held:,} that {store.location} holds. "
            "Ask for at least as many, name another store, or pass --overwrite to delete this one."
        )
    return final if final and final.paths == paths else whole


class _Writer:
    """Writes the sums now and then. An earlier store is left alone until a block has succeeded."""

    def __init__(
        self, store: Store, lease: Lease, attrs: dict[str, Any], paths: int, is_continued: bool
    ) -> None:
        self._store, self._lease, self._attrs, self._paths = store, lease, attrs, paths
        self._has_begun, self._written = is_continued, -_SECONDS_BETWEEN_WRITES

    def keep(self, moments: Moments) -> None:
        is_due = time.monotonic() - self._written >= _SECONDS_BETWEEN_WRITES
        if not (is_due or self._paths - moments.paths < BLOCK):
            return
        self._lease.check()
        if not self._has_begun:
            self._store.begin(self._attrs, ["results"])
            self._store.publish({}, INCOMPLETE)
        name = _ALL_PATHS if moments.paths % BLOCK else _WHOLE_BLOCKS
        self._store.location.write(name, moments.to_bytes())
        self._has_begun, self._written = True, time.monotonic()
