"""Feeding the chunks of any number of runs to one cluster."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing

from lhdist.engine.chunk import Batch, ChunkTask
from lhdist.engine.run import Run
from lhdist.runtime.connect import ClusterSpec, connect
from lhdist.runtime.map import ordered_map
from lhdist.store.lease import Lease

Progress = Callable[[int, int], None]
"""Called with the number of chunks done so far, and the number to do."""

MEMORY_ADVICE = "Lower simulation.chunk_paths, or run fewer workers on each machine."


def execute(
    runs: Sequence[Run],
    where: ClusterSpec,
    progress: Progress | None = None,
    lease: Lease | None = None,
    prepare: Callable[[], None] = lambda: None,
) -> int:
    """Tally every run until it is done, and return the number of chunks that were computed.

    `prepare` and each run's `begin` write to the store. They are called only once the workers have
    passed their checks, so that a cluster at fault never costs a store that was to be overwritten.
    """

    def items() -> Iterator[tuple[int, int, bool]]:
        prepare()
        for run in runs:
            run.begin()
        # The runs take turns, so that few chunks are under way for one that meets its target.
        for chunk in range(max(run.finished.size for run in runs)):
            for number, run in enumerate(runs):
                if chunk < run.finished.size and not run.done:
                    yield number, chunk, bool(run.finished[chunk])

    tasks = [ChunkTask(run.plan, run.store.location if run.store else None, lease) for run in runs]
    computed, missing = 0, sum(int((~run.finished).sum()) for run in runs)
    report = progress or (lambda done, total: None)
    report(0, missing)
    check = lease.check if lease else None
    with (
        connect(where, max(missing, 1)) as client,
        closing(ordered_map(client, Batch(tasks), items(), check, MEMORY_ADVICE)) as outcomes,
    ):
        for number, chunk, outcome in outcomes:
            if not runs[number].done:
                runs[number].add(chunk, outcome)
            if outcome.computed:
                computed += 1
                report(computed, max(missing, computed))
            if runs[number].done and all(run.done for run in runs):
                break
    return computed
