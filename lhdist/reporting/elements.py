"""The elements of an HTML page: sections of text, pictures and tables."""

import base64
import io
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

MOST_OPEN_ROWS = 40
"""A table with more rows than this starts folded."""

ROUNDING = 1e-12  # A number that is smaller in size is shown as 0.
_RELATIVE_ROUNDING = 1e-9  # So is an error that is a smaller share of its estimate.
_ESTIMATES = ("price", "estimate", "simulated", "future")


@dataclass(frozen=True)
class Picture:
    """A figure, with a description for readers who can't see it."""

    description: str
    base64_svg: str


@dataclass(frozen=True)
class HtmlColumn:
    """A column of formatted cells. Numbers are aligned to the right."""

    head: str
    is_number: bool
    cells: list[str]


@dataclass(frozen=True)
class HtmlTable:
    """A titled table. If it is `folded`, the reader clicks its title to see it."""

    title: str
    columns: list[HtmlColumn]
    folded: bool


@dataclass
class HtmlSection:
    """A titled part of a page.

    The `warnings` are shown at the top of the page. The `listings` are texts by title, such as a
    job file, shown as they are. If `side_by_side` is set, narrow tables share a row.
    """

    title: str
    text: list[str] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    tables: list[HtmlTable] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    listings: dict[str, str] = field(default_factory=dict)
    side_by_side: bool = False

    def heed(self, result: xr.Dataset) -> xr.Dataset:
        """Add a result's warnings and notes to the section, and return the result."""
        self.warnings += result.attrs["diagnostics"]["warnings"]
        self.text += [note for note in result.attrs.get("notes", []) if note not in self.text]
        return result

    def draw(self, plot: Callable[..., Axes], result: xr.Dataset, **options: Any) -> None:
        """Add the picture that `plot(result, ax=..., **options)` draws."""
        figure, svg = Figure(figsize=(5.6, 4.3), layout="constrained"), io.BytesIO()
        ax = plot(result, ax=figure.subplots(), **options)
        figure.savefig(svg, format="svg", metadata={"Date": None})
        description = f"{ax.get_title()}: {ax.get_ylabel()} against {ax.get_xlabel()}"
        self.pictures.append(Picture(description, base64.b64encode(svg.getvalue()).decode()))

    def tabulate(
        self, title: str, result: xr.Dataset, heads: Mapping[str, str], folded: bool = False
    ) -> None:
        """Add a table with a column for each variable in `heads`, unless it is absent or empty.

        A variable's name decides its format. A time is shown as a date where the result has one,
        as `expiry_date` is for `expiry`.
        """
        names = [name for name in heads if name in result.variables]
        dates = [f"{name}_date" for name in names if f"{name}_date" in result.variables]
        read = list(dict.fromkeys([*names, *dates]))
        arrays = xr.broadcast(*(result[name] for name in read))
        values = {name: array.to_numpy().ravel() for name, array in zip(read, arrays, strict=True)}
        columns = []
        for name in names:
            head, cells = heads[name], _cells(name, values)
            days = values.get(f"{name}_date", ())
            if any(days) and f"{name}_date" not in heads:
                head = head.removesuffix(" (years)")
                cells = [day or f"{years} y" for day, years in zip(days, cells, strict=True)]
            if any(cells):
                columns.append(HtmlColumn(head, values[name].dtype.kind in "fi", cells))
        self.tables.append(HtmlTable(title, columns, folded or arrays[0].size > MOST_OPEN_ROWS))


def _cells(name: str, columns: Mapping[str, np.ndarray]) -> list[str]:
    """Format one of the columns, and show as 0 whatever is only floating-point rounding."""
    values = columns[name]
    if values.dtype.kind != "f":
        return [str(value) for value in values.tolist()]
    rounding: float | np.ndarray = ROUNDING
    if name.endswith(("stderr", "error")):
        owners = (name.rpartition("_")[0], *_ESTIMATES)
        estimate = next((columns[owner] for owner in owners if owner in columns), np.zeros(()))
        rounding = np.fmax(ROUNDING, _RELATIVE_ROUNDING * abs(estimate))
    values = np.where(abs(values) < rounding, 0.0, values)
    return [_format_number(name, value) for value in values.tolist()]


def _format_number(name: str, value: float) -> str:
    if not math.isfinite(value):
        return ""
    if value == 0:
        return "0"
    if name.endswith("in_stderrs"):
        return f"{value:+z.1f}"
    if name == "implied_vol_error":
        return f"{100 * value:+z.3f}"
    if name in ("error", "future_error", "bias"):
        return f"{value:+.2g}"
    if "implied_vol" in name or "vol_of_vix" in name:
        return f"{100 * value:.2g}%" if name.endswith("stderr") and value < 0.1 else f"{value:.3%}"
    if abs(value) >= 10**4:
        return f"{value:,.2f}"
    if name.endswith(("stderr", "error_bound")):
        return f"{value:.2g}" if value < 10 else f"{value:,.0f}"
    return f"{value:.6g}"
