"""The run of one job without a sweep, from its plan to its prices."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from lhdist.arrays import Floats
from lhdist.engine.accumulator import Accumulator
from lhdist.engine.error_bounds import Assessment
from lhdist.engine.exact_values import ExactValues
from lhdist.engine.finishing import FinishTask, Prices
from lhdist.engine.old_records import is_outdated
from lhdist.engine.plan import Plan
from lhdist.engine.planning import make_plan
from lhdist.engine.results import result_attrs, with_paths
from lhdist.engine.resume import check_same, describe_run, gives_stored_prices, may_change
from lhdist.engine.self_check import exact_vols
from lhdist.engine.task import Outcome
from lhdist.engine.training import describe_rules, stored_rules, trained, with_rules
from lhdist.errors import InputError
from lhdist.instruments.custom import CustomPayoff
from lhdist.job.section import OnResume
from lhdist.job.spec import Job
from lhdist.store.chunks import MEMBERS, Chunks
from lhdist.store.layout import Layout
from lhdist.store.store import COMPLETE, CREATING, INCOMPLETE, Store

MIN_PATHS = 32_768
"""No run stops at its target with fewer paths, whose standard errors tend to be too small."""

RARE_PATHS = 262_144
"""Under a tolerance, a run with a row flagged as rare goes on to at least this many paths."""

_LEAST_STEP_SECONDS = 4e-8  # for one step of one path


class Planned(NamedTuple):
    """A run's plan, and the attributes by which a store describes the run."""

    plan: Plan
    attrs: dict[str, Any]


def plan_run(job: Job, custom: Sequence[CustomPayoff]) -> Planned:
    plan = make_plan(job, custom)
    return Planned(plan, describe_run(job, plan, custom))


class ScenarioRun:
    """One run. Creating it checks the job and writes nothing: the first write is in `begin`."""

    def __init__(
        self,
        job: Job,
        store: Store | None = None,
        custom: Sequence[CustomPayoff] = (),
        planned: Planned | None = None,
    ) -> None:
        self.job, self.store = job, store
        self._fresh_plan, self._attrs = planned or plan_run(job, custom)
        self._sentinel_vols: Floats | None = None
        self.load_progress(overwrite=True)

    def load_progress(self, overwrite: bool) -> None:
        """Find the chunks that the store already has. Raise InputError if it holds another job."""
        self.plan, self.done, self._was_complete = self._fresh_plan, False, False
        self.finished = np.zeros(self.plan.layout.chunks, bool)
        self._stored: dict[str, Any] = {}
        self._arrays: dict[str, np.ndarray] = {}
        self._next_assessment, self._likely_paths = 0.0, self.job.expected_paths
        stored = None if overwrite or self.store is None else self.store.peek()
        if self.store and stored and stored["status"] != CREATING:
            self._resume(self.store, stored)
        self.totals = Accumulator(self.plan)

    def _resume(self, store: Store, stored: dict[str, Any]) -> None:
        self.plan = with_rules(self.plan, stored_rules(stored))
        check_same(
            store.location,
            stored,
            self._attrs,
            lambda: gives_stored_prices(trained(self.plan), store.location, stored["layout"]),
        )
        before = Chunks(store.location, Layout.from_json(stored["layout"]))
        self._stored, self.plan = stored, self.plan.resized(chunk_paths=before.layout.chunk_paths)
        held = min(before.reach(), before.layout.paths)  # A failed extension leaves chunks beyond.
        if self.plan.layout.paths < held:
            raise InputError(
                f"{self.job.name}: simulation.paths = {self.plan.layout.paths:,} is fewer than the "
                f"{held:,} that {store.location} holds. Ask for at least as many, name "
                "another store, or pass --overwrite to delete this one."
            )
        self.finished = replace(before, layout=self.plan.layout).finished()
        first = before.record(int(self.finished.argmax())) if self.finished.any() else None
        if first and is_outdated(self.plan, first):
            self.finished[:] = False
        asked, now = stored["job"], self._attrs["job"]
        extending = may_change(OnResume.EXTENDS)
        same = all(asked[table].get(key) == now[table].get(key) for table, key in extending)
        self._was_complete = stored["status"] == COMPLETE and bool(before.finished().all())
        self.done = same and self._was_complete

    @property
    def chunks_to_come(self) -> int:
        """The number of chunks that the run is still expected to compute."""
        added, likely = self.totals.chunks, self._likely_paths / self.plan.layout.chunk_paths
        ahead = self.finished[added : max(math.ceil(likely), added + 1)]
        return 0 if self.done else int(np.count_nonzero(~ahead))

    @property
    def least_seconds_to_come(self) -> float:
        """A low estimate of the missing chunks' CPU time. A target error may be met at once."""
        if self.job.simulation.target_stderr is not None and not self.finished.any():
            return 0.0
        paths = min(self.chunks_to_come * self.plan.layout.chunk_paths, self.plan.layout.paths)
        return paths * len(self.plan.variants) * self.plan.grid.size * _LEAST_STEP_SECONDS

    @property
    def bytes_to_come(self) -> int:
        """The space that the missing chunks will take."""
        layout, missing = self.plan.layout, self.chunks_to_come
        record = 0 if self.store is None else self.record_bytes
        return (
            min(missing * layout.chunk_paths, layout.paths) * layout.bytes_per_path
            + missing * record
        )

    @property
    def record_bytes(self) -> int:
        return 4096 + 8 * self.plan.book.width

    @property
    def array_bytes(self) -> int:
        """The size of the paths that each chunk sends to the client."""
        layout = self.plan.layout
        return 0 if self.store else layout.chunk_paths * layout.bytes_per_path

    @property
    def steps_per_chunk(self) -> int:
        """The number of steps of all the paths in a chunk, to which its time is proportional."""
        return self.plan.layout.chunk_paths * len(self.plan.variants) * self.plan.grid.size

    @property
    def may_stop_early(self) -> bool:
        return self.job.simulation.target_stderr is not None or self.job.simulation.has_tolerance

    def begin(self, is_empty: bool = False) -> None:
        """Make room for the chunks. A complete store stays complete while it is extended.

        If the store's place `is_empty`, nothing needs to be checked or deleted first.
        """
        layout = self.plan.layout
        if self.store is None:
            self._arrays = {
                name: np.empty((width, len(layout.times), layout.paths), layout.dtype)
                for name, (_, width) in layout.arrays.items()
            }
            return
        chunks = Chunks(self.store.location, layout)
        if self._was_complete:
            self.store.check_can_delete()
            chunks.tidy(Layout.from_json(self._stored["layout"]))
            return
        if self._stored:
            self._reopen(self.store)
            chunks.fit()
            self.store.publish({}, INCOMPLETE)
        else:
            (self.store.begin_empty if is_empty else self.store.begin)(self._described(), MEMBERS)
            self.store.publish({}, INCOMPLETE, chunks.create())

    def _described(self) -> dict[str, Any]:
        return self._attrs | {"layout": vars(self.plan.layout)} | describe_rules(self.plan)

    def _reopen(self, store: Store) -> None:
        """Record this run's job in the store, and mark it unfinished."""
        store.describe(self._stored | self._described() | {"diagnostics": {}}, INCOMPLETE)
        store.location.remove("prices")

    def add(self, chunk: int, outcome: Outcome) -> None:
        """Add the next chunk to the totals, and decide whether the run is done."""
        totals, rows = self.totals, self.plan.layout.rows(chunk)
        totals.add(chunk, outcome.record)
        for name, values in outcome.arrays.items():
            self._arrays[name][..., rows.start : rows.stop] = values
        self.done = totals.chunks == self.plan.layout.chunks or self._can_stop_early()

    def may_need(self, chunk: int) -> bool:
        """Return whether a chunk is worth starting now, given where the run is likely to stop.

        Under a tolerance, that estimate is rough until a good part of the paths are in.
        """
        likely, added = self._likely_paths / self.plan.layout.chunk_paths, self.totals.chunks
        if self.job.simulation.has_tolerance:
            likely = min(likely, likely / 2 + added)
        return chunk < max(likely, added + 2, 1.05 * added)

    def _can_stop_early(self) -> bool:
        """Return whether the job's targets are met, or its grid is too coarse to meet them."""
        simulation, paths = self.job.simulation, self.totals.paths
        target, held = simulation.target_stderr, self._stored.get("completed_paths", 0)
        if paths < max(MIN_PATHS, held):  # A store never shrinks.
            return False
        if target is not None and self.totals.worst_stderr() > target:
            return False
        if not simulation.has_tolerance:
            return target is not None
        if paths < self._next_assessment:
            return False
        found = Assessment(self.job, self.totals, self._exact_values)
        # An assessment takes time, so the next waits until the noise may be small enough.
        self._next_assessment = paths * min(0.9 * found.noise().max(initial=0.0) ** 2, 2.0)
        is_rare = paths < RARE_PATHS and found.rare.any()
        self._likely_paths = max(found.costliest()[1], RARE_PATHS if is_rare else 0)
        return found.refinement() > 1 or not (found.unmet.any() or is_rare)

    @cached_property
    def _exact_values(self) -> ExactValues:
        return ExactValues.of(self.job, len(self.plan.book.instruments) - len(self.job.instruments))

    def prepare_self_check(self) -> None:
        """Compute the exact vols of the sentinel options."""
        if self.plan.sentinels:
            self._sentinel_vols = exact_vols(self.job, self.plan.sentinels.instruments)

    def finish_task(self) -> FinishTask:
        exact = self._exact_values if self.job.simulation.has_tolerance else None
        return FinishTask(self.job, self.totals, exact, self._sentinel_vols, bool(self.store))

    def result(self, prices: Prices) -> xr.Dataset:
        """Return the result of a run that has no store."""
        layout = replace(self.plan.layout, paths=self.totals.paths)
        attrs = self._attrs | {"diagnostics": prices.diagnostics, "status": COMPLETE}
        return with_paths(prices.table.assign_attrs(result_attrs(attrs)), layout, self._arrays)

    def finish(self, prices: Prices) -> None:
        """Write the prices to the store, and mark it as complete."""
        assert self.store is not None
        layout = replace(self.plan.layout, paths=self.totals.paths)
        if self._was_complete:
            self._reopen(self.store)
        Chunks(self.store.location, layout).fit()
        closing = {"layout": vars(layout), "diagnostics": prices.diagnostics}
        on_paths = {"completed_paths": layout.paths, "path_warnings": prices.path_warnings}
        self.store.complete(prices.files, closing | on_paths)
