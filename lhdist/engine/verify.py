"""Finding a store's missing and corrupt chunks, and recomputing them."""

from collections.abc import Sequence
from contextlib import closing
from functools import partial

import numpy as np
import xarray as xr

from lhdist.engine.driver import Progress, run_to_store
from lhdist.engine.reader import StoredRun, stored_job, stored_runs
from lhdist.engine.resume import check_recipe
from lhdist.engine.task import chunk_state
from lhdist.errors import InputError
from lhdist.runtime.connect import ClusterSpec, connect
from lhdist.runtime.map import ordered_map
from lhdist.store.lease import exclusive
from lhdist.store.records import StoreId
from lhdist.store.store import COMPLETE, INCOMPLETE, DamagedResults, Store


def verify_store(
    store: Store, where: ClusterSpec, repair: bool, progress: Progress | None
) -> xr.Dataset:
    """Return the state of every chunk. With `repair`, recompute those that aren't sound."""
    attrs = store.attrs()
    runs = stored_runs(store, attrs)
    if not runs:
        raise InputError(f"{store.location} holds a {attrs['kind']} result, which has no chunks.")
    places = [(n, chunk) for n, run in enumerate(runs) for chunk in range(run.finished.size)]
    with connect(where, len(places)) as client:
        work = partial(chunk_state, [run.chunks for run in runs])
        items = ((n, chunk, bool(runs[n].finished[chunk])) for n, chunk in places)
        states = []
        with closing(ordered_map(client, work, items, runs[0].chunks.check_visible)) as found:
            for state in found:
                states.append(state)
                if progress:
                    progress(len(states), len(places))
        damaged = [place for place, state in zip(places, states, strict=True) if state != "sound"]
        priced = all(map(_has_results, {store, *(run.store for run in runs)}))
        sound = priced and not damaged
        if repair and not sound:
            _discard(store, runs, damaged)
            job = stored_job(store, attrs)
            if runs[0].attrs["custom_payoffs"]:
                raise InputError(
                    f"{store.location} has payoff functions of your own, which a store doesn't "
                    "keep. Its damaged chunks are now marked: run your script again to redo them."
                )
            run_to_store(job, store, ClusterSpec(client))
    scenario, chunk = np.transpose(places)
    return xr.Dataset(
        {"state": ("chunk", states, {"long_name": "sound, missing or corrupt, as found"})},
        {"chunk": chunk} | ({"scenario": ("chunk", scenario)} if attrs["kind"] == "sweep" else {}),
        {
            "store": str(store.location),
            "prices_sound": priced,
            "sound": sound,
            "repaired": repair and not sound,
        },
    )


def _has_results(store: Store) -> bool:
    try:
        store.read_table("prices")
        store.read_results(lazy=True)
    except DamagedResults:
        return False
    return store.attrs()["status"] == COMPLETE


def _discard(store: Store, runs: Sequence[StoredRun], damaged: Sequence[tuple[int, int]]) -> None:
    """Remove the damaged chunks and mark the store unfinished, so that a run resumes it."""
    check_recipe(store.location, runs[0].attrs)
    with store.location.explained(), exclusive(store.location):
        if any(StoreId.of(run.store.attrs()) != StoreId.of(run.attrs) for run in runs):
            raise InputError(
                f"another run wrote to {store.location} while it was verified. Verify it again."
            )
        for each in {store, *(run.store for run in runs)}:
            each.describe(each.attrs(), INCOMPLETE)
        for run in runs:
            run.chunks.write_labels()
        for number, chunk in damaged:
            runs[number].chunks.discard(chunk)
