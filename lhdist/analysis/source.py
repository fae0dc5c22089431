"""A run's paths, wherever they are, and the cluster on which to read them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import xarray as xr

from lhdist.analysis.readers import FromSeed, FromStore, Reader
from lhdist.engine.execute import Progress
from lhdist.engine.plan import Plan
from lhdist.engine.stored import StoredRun
from lhdist.estimators.book import BookEstimator
from lhdist.instruments.paths import PricingContext
from lhdist.job.spec import Job
from lhdist.model.grid import Grid
from lhdist.runtime.connect import ClusterSpec
from lhdist.store.layout import Layout


@dataclass(frozen=True, eq=False)
class Source:
    """The warnings among the `diagnostics` are those that hold for any figure from these paths."""

    name: str
    job: Job
    grid: Grid
    layout: Layout
    setting: PricingContext
    reader: Reader
    diagnostics: dict[str, Any]
    where: ClusterSpec
    progress: Progress | None = None
    check_visible: Callable[[], None] | None = None

    @classmethod
    def stored(
        cls, run: StoredRun, where: ClusterSpec, progress: Progress | None = None
    ) -> "Source":
        plan, name = run.plan, str(run.store.location)
        diagnostics = run.attrs["diagnostics"] | {"warnings": run.attrs["path_warnings"]}
        paths = plan.grid, plan.layout, plan.book.context, FromStore(run.chunks)
        return cls(name, run.job, *paths, diagnostics, where, progress, run.chunks.check_visible)

    @classmethod
    def redrawn(
        cls, job: Job, plan: Plan, diagnostics: dict[str, Any], where: ClusterSpec
    ) -> "Source":
        """The paths of a run that has no store."""
        setting = plan.book.context
        reader = FromSeed(
            replace(plan, book=BookEstimator([], [setting]), variants=plan.variants[:1])
        )
        paths = plan.grid, plan.layout, setting, reader
        return cls("the run in memory", job, *paths, diagnostics, where)

    def sign(
        self, result: xr.Dataset, kind: str, warnings: Sequence[str] = (), notes: Sequence[str] = ()
    ) -> xr.Dataset:
        """The result, saying where it is from. Notes tell what was left out, and cast no doubt."""
        every = list(dict.fromkeys([*self.diagnostics["warnings"], *warnings]))
        return result.drop_attrs(deep=False).assign_attrs(
            kind=kind,
            store=self.name,
            job=self.job.resolved(),
            diagnostics=self.diagnostics | {"warnings": every},
            notes=list(notes),
        )
