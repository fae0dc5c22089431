"""One pass over a store's paths on a cluster, a chunk at a time."""

from collections.abc import Callable, Collection, Iterator
from contextlib import closing
from datetime import timedelta
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from lhdist.arrays import Floats, Ints
from lhdist.engine.cluster import Where, connect
from lhdist.engine.execute import Progress
from lhdist.engine.stored import StoredRun
from lhdist.engine.stream import stream
from lhdist.errors import InputError
from lhdist.model.grid import SAME_TIME, locate

Result = TypeVar("Result")


def scan(
    run: StoredRun, work: Callable[[int], Result], where: Where, progress: Progress | None = None
) -> Iterator[Result]:
    """`work(chunk)` for each chunk in order. Only the results come to the client."""
    count = run.chunks.layout.chunks
    with (
        connect(where, count) as client,
        closing(stream(client, work, range(count), run.chunks.check_visible)) as results,
    ):
        for done, result in enumerate(results, start=1):
            yield result
            if progress:
                progress(done, count)


def require_quantities(run: StoredRun, wanted: Collection[str], remedy: str = "") -> None:
    stored = run.chunks.layout.quantities
    if missing := sorted(set(wanted) - set(stored)):
        has = f"it has {', '.join(stored)}" if stored else "it keeps no paths"
        fix = "add them to store.quantities" if stored else "set store.keep_paths = true"
        raise InputError(
            f"{run.store.location} lacks {', '.join(missing)}: {has}. "
            f"Run the job into a new store and {fix}{remedy}."
        )


def require_times(run: StoredRun, wanted: ArrayLike) -> Ints:
    """The positions of `wanted` in the stored times. Nothing is ever interpolated."""
    times, wanted = np.array(run.chunks.layout.times), np.asarray(wanted, float)
    positions = locate(times, wanted)
    if (positions < 0).any():
        raise InputError(
            f"{run.store.location} has no paths at time {_listed(run, wanted[positions < 0], 10)}. "
            f"It has {_listed(run, times, 120)}. Use those, or run the job into a new store with "
            "the missing times in simulation.observe."
        )
    return positions


def _listed(run: StoredRun, times: Floats, most: int) -> str:
    """Times with enough digits to be typed back in, and as dates where they are whole days."""
    today, texts = run.job.market.valuation_date, []
    for time in times[:most]:
        days = round(365 * time)
        is_date = today and abs(time - days / 365) < SAME_TIME
        texts.append(
            f"{time:.12g}" + (f" ({today + timedelta(days)})" if today and is_date else "")
        )
    return ", ".join(texts) + (f" and {times.size - most:,} more" if times.size > most else "")
