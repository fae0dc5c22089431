"""How large a chunk is, and whether a run fits in memory and on disk."""

import math
import shutil
from pathlib import Path

import psutil

from lhdist.errors import InputError
from lhdist.job.spec import Job
from lhdist.schemes.simulator import BLOCK
from lhdist.store.layout import Layout
from lhdist.store.location import Location

MOST_CHUNK_BYTES = 4 * 2**30
MOST_CHUNKS = 10_000_000

_STEP_SECONDS, _ROW_SECONDS = 1.2e-7, 4e-8  # for each path: one step, and one instrument
_SHORTEST_TASK, _LONGEST_TASK = 1.0, 8.0
_USUAL_CHUNK_BYTES = 2**26


def chunk_paths(job: Job, steps: int, variants: int, bytes_per_path: int) -> int:
    """The job's own size in whole blocks, or a power of two of blocks that suits the job.

    A task should take a second, to dwarf what it costs the scheduler, and up to eight in a run
    long enough for thousands of workers. A small run is cut finer, to spread over a few cores.
    The choice depends on the job alone, never on the cluster.
    """
    simulation = job.simulation
    if simulation.chunk_paths is not None:
        return BLOCK * math.ceil(min(simulation.chunk_paths, 2**40) / BLOCK)
    seconds = variants * (steps * _STEP_SECONDS + len(job.instruments) * _ROW_SECONDS)
    aim = min(max(simulation.paths * seconds / 4096, _SHORTEST_TASK), _LONGEST_TASK)
    if simulation.target_stderr is not None:
        aim = _SHORTEST_TASK / 4
    paths = min(aim / seconds, simulation.paths / 16, _USUAL_CHUNK_BYTES / max(bytes_per_path, 1))
    return BLOCK * 2 ** max(round(math.log2(paths / BLOCK)), 0)


def check_chunks(job: Job, layout: Layout, variants: int) -> None:
    per_block = 8 * BLOCK * len(layout.times) * (7 * variants + layout.factors)
    needed = per_block + 2 * layout.chunk_paths * layout.bytes_per_path
    if needed > MOST_CHUNK_BYTES:
        raise InputError(
            f"{job.name}: a chunk of {layout.chunk_paths:,} paths at {len(layout.times):,} "
            f"times needs {_size(needed)} of memory, and the limit is {_size(MOST_CHUNK_BYTES)}. "
            "Lower simulation.chunk_paths, observe fewer times, or keep less in [store]."
        )
    if layout.chunks > MOST_CHUNKS:
        raise InputError(
            f"{job.name}: simulation.paths = {layout.paths:,} makes {layout.chunks:,} chunks, and "
            f"the limit is {MOST_CHUNKS:,}. Raise simulation.chunk_paths, or ask for fewer paths."
        )


def check_room(job: Job, needed: int, location: Location | None) -> None:
    """Refuse to start what would fill the disk or, with no store, the client's memory."""
    if location is None:
        free, where = psutil.virtual_memory().available, "of memory"
    elif location.is_local:
        folder = next(path for path in Path(location.url, "any").parents if path.exists())
        free, where = shutil.disk_usage(folder).free, f"of disk in {folder}"
    else:
        return
    if needed > free:
        raise InputError(
            f"{job.name}: simulation.paths = {job.simulation.paths:,} needs {_size(needed)} "
            f"{where}, and {_size(free)} is free. Ask for fewer paths or observed times, set "
            "store.keep_paths = false, or write to a store with more room."
        )


def _size(count: float) -> str:
    return f"{count / 2**30:,.1f} GiB"
