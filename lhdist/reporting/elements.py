"""What a page is made of: sections of text, figures and tables."""

import base64
import io
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

MOST_OPEN_ROWS = 40


@dataclass(frozen=True)
class Picture:
    description: str
    base64_svg: str


@dataclass(frozen=True)
class HtmlColumn:
    head: str
    is_number: bool
    cells: list[str]


@dataclass(frozen=True)
class HtmlTable:
    title: str
    columns: list[HtmlColumn]
    folded: bool


@dataclass
class HtmlSection:
    title: str
    text: list[str] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    tables: list[HtmlTable] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    listings: dict[str, str] = field(default_factory=dict)

    def heed(self, result: xr.Dataset) -> xr.Dataset:
        """Take over a result's warnings and notes."""
        self.warnings += result.attrs["diagnostics"]["warnings"]
        self.text += [note for note in result.attrs.get("notes", []) if note not in self.text]
        return result

    def draw(self, plot: Callable[..., Axes], result: xr.Dataset, **options: Any) -> None:
        figure, svg = Figure(figsize=(5.6, 4.3), layout="constrained"), io.BytesIO()
        ax = plot(result, ax=figure.subplots(), **options)
        figure.savefig(svg, format="svg", metadata={"Date": None})
        description = f"{ax.get_title()}: {ax.get_ylabel()} against {ax.get_xlabel()}"
        self.pictures.append(Picture(description, base64.b64encode(svg.getvalue()).decode()))

    def tabulate(
        self, title: str, result: xr.Dataset, heads: Mapping[str, str], folded: bool = False
    ) -> None:
        """The variables in `heads` as columns, but for those that are absent or empty."""
        names = [name for name in heads if name in result.variables]
        arrays = xr.broadcast(*(result[name] for name in names))
        columns = [
            HtmlColumn(heads[name], array.dtype.kind in "fi", cells)
            for name, array in zip(names, arrays, strict=True)
            if any(cells := [_cell(name, value) for value in array.to_numpy().ravel().tolist()])
        ]
        self.tables.append(HtmlTable(title, columns, folded or arrays[0].size > MOST_OPEN_ROWS))


def _cell(name: str, value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    if not math.isfinite(value):
        return ""
    if name.endswith("in_stderrs"):
        return f"{value:+.1f}"
    if name == "implied_vol_error":
        return f"{100 * value:+.3f}"
    if name in ("error", "future_error"):
        return f"{value:+.2g}"
    if "implied_vol" in name or "vol_of_vix" in name:
        return f"{100 * value:.2g}%" if name.endswith("stderr") and value < 0.1 else f"{value:.3%}"
    if abs(value) >= 10**4:
        return f"{value:,.2f}"
    return f"{value:.{2 if name.endswith('stderr') and value < 10 else 6}g}"
