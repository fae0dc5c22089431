"""Exact prices beside simulated ones, for as many dates as can be afforded."""

from collections.abc import Sequence
from dataclasses import replace

import xarray as xr

from lhdist.analysis.check import with_exact
from lhdist.analysis.choices import FEW_TIMES, spaced
from lhdist.instruments.terms import Instrument
from lhdist.job.spec import Job


def with_some_exact(
    table: xr.Dataset, job: Job, instruments: Sequence[Instrument], most: int = FEW_TIMES
) -> tuple[xr.Dataset, list[str], list[str]]:
    """The table with exact prices added, the warnings, and the notes.

    The instruments are those of the table's first rows.
    """
    schedules = sorted({each.dates for each in instruments}, key=lambda dates: dates[::-1])
    afforded = set(spaced(schedules, most))
    rows = [row for row, each in enumerate(instruments) if each.dates in afforded]
    part = table.isel(instrument=rows).assign_attrs(diagnostics={"warnings": []})
    checked, warnings = with_exact(
        part, replace(job, instruments=tuple(instruments[row] for row in rows))
    )
    added = checked.drop_vars(list(table.variables)).assign_coords(instrument=rows)
    added = added.reindex(instrument=range(table.sizes["instrument"])).drop_vars("instrument")
    note = (
        f"Exact prices are given for {len(afforded)} of the {len(schedules):,} dates, to save "
        "time. `lhdist exact` gives them for any book."
    )
    return table.assign(added.variables), warnings, [note] * (len(afforded) < len(schedules))
