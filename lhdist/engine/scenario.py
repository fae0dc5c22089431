"""One job without a sweep, from its plan to its prices."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from lhdist.engine.accumulator import Accumulator
from lhdist.engine.diagnostics import diagnose, path_warnings
from lhdist.engine.planning import make_plan
from lhdist.engine.results import price_table, shown, with_expiry_dates, with_paths
from lhdist.engine.resume import check_same, describe_run, gives_stored_prices, may_change
from lhdist.engine.task import Outcome
from lhdist.errors import InputError
from lhdist.instruments.custom import CustomPayoff
from lhdist.job.section import OnResume
from lhdist.job.spec import Job
from lhdist.store.chunks import MEMBERS, Chunks
from lhdist.store.layout import Layout
from lhdist.store.store import COMPLETE, CREATING, INCOMPLETE, Store

LEAST_PATHS = 32_768
"""A target ends no run sooner: with fewer paths, standard errors tend to be too small."""


class ScenarioRun:
    """Making a run checks the job and touches nothing. `begin` is the first thing to write."""

    def __init__(
        self, job: Job, store: Store | None = None, custom: Sequence[CustomPayoff] = ()
    ) -> None:
        self.job, self.store = job, store
        self._fresh_plan = make_plan(job, custom)
        self._attrs = describe_run(job, self._fresh_plan, custom)
        self.load_progress(overwrite=True)

    def load_progress(self, overwrite: bool) -> None:
        """Find what the store has of this run already. Raises InputError if it holds another."""
        self.plan, self.done = self._fresh_plan, False
        self.finished = np.zeros(self.plan.layout.chunks, bool)
        self._stored: dict[str, Any] = {}
        self._arrays: dict[str, np.ndarray] = {}
        stored = None if overwrite or self.store is None else self.store.peek()
        if self.store and stored and stored["status"] != CREATING:
            self._resume(self.store, stored)
        self.tally = Accumulator(self.plan)

    def _resume(self, store: Store, stored: dict[str, Any]) -> None:
        check_same(
            store.location,
            stored,
            self._attrs,
            lambda: gives_stored_prices(self.plan, store.location, stored["layout"]),
        )
        before = Chunks(store.location, Layout.from_json(stored["layout"]))
        self._stored, self.plan = stored, self.plan.resized(chunk_paths=before.layout.chunk_paths)
        if self.plan.layout.paths < before.reach():
            raise InputError(
                f"{self.job.name}: simulation.paths = {self.plan.layout.paths:,} is fewer than the "
                f"{before.reach():,} that {store.location} holds. Ask for at least as many, name "
                "another store, or pass --overwrite to delete this one."
            )
        self.finished = replace(before, layout=self.plan.layout).finished()
        asked, now = stored["job"], self._attrs["job"]
        extending = may_change(OnResume.EXTENDS)
        same = all(asked[table].get(key) == now[table].get(key) for table, key in extending)
        self.done = same and stored["status"] == COMPLETE and bool(before.finished().all())

    @property
    def bytes_to_come(self) -> int:
        layout = self.plan.layout
        missing = 0 if self.done else int((~self.finished).sum())
        record = 0 if self.store is None else 4096 + 8 * self.plan.book.width
        return (
            min(missing * layout.chunk_paths, layout.paths) * layout.bytes_per_path
            + missing * record
        )

    def begin(self) -> None:
        layout = self.plan.layout
        if self.store is None:
            self._arrays = {
                name: np.empty((width, len(layout.times), layout.paths), layout.dtype)
                for name, (_, width) in layout.arrays.items()
            }
            return
        chunks, attrs = Chunks(self.store.location, layout), self._attrs | {"layout": vars(layout)}
        if self._stored:
            self.store.describe(self._stored | attrs | {"diagnostics": {}}, INCOMPLETE)
            self.store.location.remove("prices")
            chunks.fit()
        else:
            self.store.begin(attrs, MEMBERS)
            chunks.create()
        self.store.publish({}, INCOMPLETE)

    def add(self, chunk: int, outcome: Outcome) -> None:
        """Take the next chunk, and decide whether that is enough."""
        tally, rows = self.tally, self.plan.layout.rows(chunk)
        tally.add(chunk, outcome.record)
        for name, values in outcome.arrays.items():
            self._arrays[name][..., rows.start : rows.stop] = values
        target = self.job.simulation.target_stderr
        self.done = tally.chunks == self.plan.layout.chunks or (
            target is not None
            and tally.paths >= LEAST_PATHS
            and tally.paths >= self._stored.get("completed_paths", 0)  # a store never shrinks
            and tally.worst_stderr() <= target
        )

    def finish(self) -> xr.Dataset | None:
        """Write the prices or, with no store, return the whole result."""
        layout = replace(self.plan.layout, paths=self.tally.paths)
        prices = with_expiry_dates(price_table(self.plan.book, self.tally.estimates()), self.job)
        on_paths = path_warnings(self.job, self.tally)
        diagnostics = diagnose(self.job, self.tally, prices, on_paths)
        closing: dict[str, Any] = {"layout": vars(layout), "diagnostics": diagnostics}
        if self.store is None:
            prices.attrs = shown(self._attrs | closing | {"status": COMPLETE})
            return with_paths(prices, layout, self._arrays)
        Chunks(self.store.location, layout).fit()
        self.store.write_results(prices, "prices")
        closing |= {"completed_paths": layout.paths, "path_warnings": on_paths}
        self.store.publish(closing, COMPLETE)
        return None
