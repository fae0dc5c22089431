"""How stored prices settle as paths are added. It reads the records, and no paths."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from lhdist.convergence.names import described
from lhdist.convergence.targets import PRICES, label_targets
from lhdist.engine.prices import price_table
from lhdist.engine.stored import StoredRun


def settling(runs: Sequence[StoredRun]) -> xr.Dataset:
    """Each price after 1, 2, 4, ... chunks and after all, along `store` and `checkpoint`."""
    targets, rows = label_targets(runs[0].job), slice(len(runs[0].job.instruments))
    most = max((run.finished.size - 1).bit_length() + 1 for run in runs)
    paths = np.zeros((len(runs), most), int)
    price, stderr = np.full((2, len(runs), most, targets.sizes["target"]), np.nan)
    for number, run in enumerate(runs):
        for tally in run.tallies():
            if tally.chunks.bit_count() == 1 or tally.chunks == run.finished.size:
                place = number, (tally.chunks - 1).bit_length()
                so_far = price_table(run.plan.book, tally.estimates())
                paths[place] = tally.paths
                price[place][PRICES] = so_far["price"].data[rows]
                stderr[place][PRICES] = so_far["stderr"].data[rows]
    dims = ("store", "checkpoint", "target")
    history = targets.assign(
        settling=(dims, price), settling_stderr=(dims, stderr), settling_paths=(dims[:2], paths)
    )
    return described(history.assign_coords(store=[str(run.store.location) for run in runs]))
