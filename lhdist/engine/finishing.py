"""The task that turns a run's totals into its prices. It touches no store."""

from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from lhdist.arrays import Floats
from lhdist.engine.accumulator import Accumulator
from lhdist.engine.book_columns import with_own_columns
from lhdist.engine.diagnostics import diagnose, path_warnings
from lhdist.engine.error_bounds import Assessment
from lhdist.engine.exact_values import ExactValues
from lhdist.engine.results import in_table_order, price_table, with_expiry_dates
from lhdist.engine.self_check import exact_vols, step_bias
from lhdist.job.spec import Job
from lhdist.store.groups import Files, encode_dataset, read_dataset


@dataclass(frozen=True, eq=False)
class Prices:
    """A run's prices. Those of a store have their `files`, and the `table` as it reads back."""

    table: xr.Dataset
    diagnostics: dict[str, Any]
    path_warnings: list[str] = field(default_factory=list)
    files: Files = field(default_factory=dict)

    def encoded(self) -> "Prices":
        files = encode_dataset(self.table)
        table = in_table_order(read_dataset(files))
        return Prices(table, self.diagnostics, self.path_warnings, files)


@dataclass(frozen=True, eq=False)
class FinishTask:
    """The `exact` values are those of a tolerance. The `sentinel_vols` may be known already."""

    job: Job
    totals: Accumulator
    exact: ExactValues | None
    sentinel_vols: Floats | None
    is_stored: bool

    @property
    def least_seconds(self) -> float:
        needs_vols = self.totals.plan.sentinels is not None and self.sentinel_vols is None
        return 0.01 + 0.04 * self.is_stored + 0.25 * needs_vols

    def run(self) -> Prices:
        """Return the prices and the diagnostics, with those of a tolerance and a self-check."""
        job, totals = self.job, self.totals
        warnings = on_paths = path_warnings(job, totals)
        notes: dict[str, Any] = {}
        if self.exact:
            found = Assessment(job, totals, self.exact)
            table, warnings = found.table(), [*found.warnings(), *warnings]
            notes["needed_refinement"] = found.refinement()
            notes["needed_paths"] = found.costliest()[1] if found.unmet.any() else 0
        else:
            table = price_table(totals.plan.book, totals.estimates())
        sentinels, sums, vols = totals.plan.sentinels, totals.sentinel_sums, self.sentinel_vols
        if sentinels and sums.size:
            vols = exact_vols(job, sentinels.instruments) if vols is None else vols
            if bias := step_bias(job, sentinels, sums, vols):
                notes |= {"step_bias": bias.summary, "step_bias_bound": bias.bound}
                warnings = [*bias.warnings, *warnings]
        table = with_own_columns(with_expiry_dates(table, job), job.own_columns)
        prices = Prices(table, notes | diagnose(job, totals, table, warnings), on_paths)
        return prices.encoded() if self.is_stored else prices
