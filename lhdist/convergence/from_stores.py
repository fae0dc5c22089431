"""A convergence study made from the stores of finished runs of one model and book."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from lhdist.analysis.reprice import reprice
from lhdist.convergence.moments import MomentTargets
from lhdist.convergence.table import Trial, measurements, tabulate, with_long_names
from lhdist.convergence.targets import PRICES, label_targets, moments_of
from lhdist.engine.driver import Progress
from lhdist.engine.reader import StoredRun
from lhdist.engine.results import price_table
from lhdist.errors import InputError
from lhdist.instruments.paths import QUANTITIES
from lhdist.runtime.connect import ClusterSpec, connect


def compare(
    runs: Sequence[StoredRun], where: ClusterSpec, progress: Progress | None = None
) -> xr.Dataset:
    """Return the table of errors, and how each price settles as paths are added.

    If runs share a scheme and a number of steps, the table shows the one with the most paths.
    """
    for run in runs[1:]:
        _check_comparable(runs[0], run)
    moments, history = moments_of(runs[0].job), _settling(runs)
    chosen: dict[tuple[str, int], StoredRun] = {}
    notes = []
    for run in sorted(runs, key=lambda run: -run.chunks.layout.paths):
        largest = chosen.setdefault((run.job.simulation.scheme, run.plan.grid.size), run)
        if largest is not run:
            notes.append(
                f"{run.store.location} has the scheme and steps of {largest.store.location} and "
                "no more paths, so it shows only in how the prices settle."
            )
    rows = _moment_rows(list(chosen.values()), moments, where, progress)
    trials = [
        Trial(
            str(run.store.location),
            scheme,
            steps,
            measurements(run.job, run.open(), moments, moment_rows),
            [*run.attrs["diagnostics"]["warnings"], *_omissions(run)],
        )
        for ((scheme, steps), run), moment_rows in zip(chosen.items(), rows, strict=True)
    ]
    return tabulate(runs[0].job, trials, notes).assign(history.data_vars)


def _check_comparable(first: StoredRun, other: StoredRun) -> None:
    one, two = _terms(first), _terms(other)
    if keys := [key for key in one | two if one.get(key) != two.get(key)]:
        more = f" and {len(keys) - 10:,} more" if len(keys) > 10 else ""
        raise InputError(
            f"{first.store.location} and {other.store.location} differ in {', '.join(keys[:10])}"
            f"{more}. Compare runs of one model, market and book."
        )


def _terms(run: StoredRun) -> dict[str, Any]:
    """Return everything that the true prices and moments depend on, by dotted key."""
    job = run.attrs["job"]
    tables = {name: job[name] for name in ("model", "market")}
    tables |= {f"instrument[{number}]": row for number, row in enumerate(job["instrument"], 1)}
    tables["simulation"] = {
        "horizon": run.job.observed_times()[-1],
        "vix_window": run.job.simulation.vix_window,
    }
    return {f"{name}.{key}": term for name, table in tables.items() for key, term in table.items()}


def _moment_rows(
    runs: Sequence[StoredRun], moments: MomentTargets, where: ClusterSpec, progress: Progress | None
) -> list[xr.Dataset | None]:
    """Price the moments on each store that has paths. If none has, no cluster is started."""
    if not any(map(_has_paths, runs)):
        return [None] * len(runs)
    with connect(where, sum(run.chunks.layout.chunks for run in runs)) as client:
        return [
            reprice(run, [moments.swap], [moments.square], ClusterSpec(client), progress)[0]
            if _has_paths(run)
            else None
            for run in runs
        ]


def _has_paths(run: StoredRun) -> bool:
    return set(run.chunks.layout.quantities) >= set(QUANTITIES)


def _omissions(run: StoredRun) -> list[str]:
    omitted = {
        "E[X] and Var X are left out: they need the paths of every quantity.": not _has_paths(run),
        "your own payoffs are left out: a store doesn't keep them.": run.attrs["custom_payoffs"],
    }
    return [text for text, applies in omitted.items() if applies]


def _settling(runs: Sequence[StoredRun]) -> xr.Dataset:
    """Return each price after 1, 2, 4, ... chunks and after all, by store and checkpoint."""
    targets, rows = label_targets(runs[0].job), slice(len(runs[0].job.instruments))
    checkpoints = max((run.finished.size - 1).bit_length() + 1 for run in runs)
    paths = np.zeros((len(runs), checkpoints), int)
    price, stderr = np.full((2, len(runs), checkpoints, targets.sizes["target"]), np.nan)
    for number, run in enumerate(runs):
        for accumulator in run.running_totals():
            if accumulator.chunks.bit_count() == 1 or accumulator.chunks == run.finished.size:
                place = number, (accumulator.chunks - 1).bit_length()
                so_far = price_table(run.plan.book, accumulator.estimates())
                paths[place] = accumulator.paths
                price[place][PRICES] = so_far["price"].data[rows]
                stderr[place][PRICES] = so_far["stderr"].data[rows]
    dims = ("store", "checkpoint", "target")
    history = targets.assign(
        settling=(dims, price), settling_stderr=(dims, stderr), settling_paths=(dims[:2], paths)
    )
    return with_long_names(history.assign_coords(store=[str(run.store.location) for run in runs]))
