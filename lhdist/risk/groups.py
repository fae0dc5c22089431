"""Totals by one of a book's own columns, such as its desk."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from lhdist.arrays import Floats, Ints
from lhdist.engine.results import unstack_buckets
from lhdist.errors import InputError
from lhdist.job.own_columns import MARK, column_name
from lhdist.job.spec import Job
from lhdist.parsing.context import display, suggestion

BLANK = "(blank)"


@dataclass(frozen=True, eq=False)
class Grouping:
    """A column's name, and the rows that have each of its values."""

    name: str
    rows: Mapping[str, Ints]

    @classmethod
    def of(cls, name: str, values: Sequence[str]) -> "Grouping":
        rows: dict[str, list[int]] = {}
        for row, value in enumerate(values):
            rows.setdefault(value or BLANK, []).append(row)
        return cls(name, {value: np.array(each) for value, each in rows.items()})

    @property
    def labels(self) -> xr.Variable:
        return xr.Variable("group", np.array(list(self.rows), object), {"long_name": self.name})

    def sums(self, values: Floats) -> Floats:
        """Return each group's sum along the last axis."""
        return np.stack([values[..., rows].sum(axis=-1) for rows in self.rows.values()], axis=-1)

    def with_totals(
        self, prices: xr.Dataset, offsets: Mapping[str, Floats] | None = None
    ) -> xr.Dataset:
        """Add each group's value and Greeks to a result.

        `offsets` has, for each of those, its error as a share of the sum of its rows' errors.
        """
        flat, held, table = unstack_buckets(prices), prices["position"].data, {}
        for name in ("price", *(str(k)[6:] for k in flat if str(k).startswith("total_"))):
            if name not in flat or name.endswith(("stderr", "error")):
                continue
            total, amounts = (
                "group_value" if name == "price" else f"group_{name}",
                held * flat[name].data,
            )
            table[total] = "group", self.sums(np.nan_to_num(amounts) if MARK in name else amounts)
            if offsets and name in offsets:
                errors = flat["stderr" if name == "price" else f"{name}_stderr"].data
                bounds = self.sums(abs(held) * np.nan_to_num(errors))
                table[f"{total}_stderr"] = "group", offsets[name] * bounds
        return prices.assign_coords(group=self.labels).assign(table)


def text_columns(job: Job) -> dict[str, Sequence[str]]:
    """Return the columns by which a book can be grouped."""
    own = {name: values for name, values in job.own_columns.items() if name != MARK}
    return {**own, "type": [each.type for each in job.instruments]}


def chosen_column(by: Any, columns: Mapping[str, Sequence[str]]) -> str:
    """Return the name of the column that `by` asks for, or raise InputError."""
    if (name := column_name(str(by))) not in columns:
        raise InputError(f"by: the book has no column {display(by)}; {suggestion(name, columns)}")
    return name


def grouping_of(job: Job, by: Any, custom_payoffs: int = 0) -> Grouping:
    """Return the groups of a job's prices, or raise InputError if it can't have any."""
    if job.sweep or custom_payoffs:
        other = "a [sweep]" if job.sweep else "payoffs of your own"
        raise InputError(f"by can't be combined with {other}. Leave one of them out.")
    columns = text_columns(job)
    return Grouping.of(name := chosen_column(by, columns), columns[name])
