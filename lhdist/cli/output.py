"""Standard output: rows as a table, CSV or JSON."""

import csv
import json
import math
import sys
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from lhdist.cli.options import Format

if TYPE_CHECKING:
    import xarray as xr

Row = dict[str, Any]


def rows_of(result: "xr.Dataset", names: Sequence[str]) -> list[Row]:
    """A row of plain values for each element of the named variables. NaN becomes None."""
    import numpy as np

    variables = [result[name] for name in names]
    axes = list(dict.fromkeys(dim for variable in variables for dim in variable.dims))

    def along_axes(variable: Any) -> Any:
        own = [axes.index(dim) for dim in variable.dims]
        padded = np.expand_dims(np.asarray(variable.data), tuple(range(len(own), len(axes))))
        return np.moveaxis(padded, range(len(own)), own)

    arrays = np.broadcast_arrays(*map(along_axes, variables))
    columns = [array.ravel().tolist() for array in arrays]
    return [dict(zip(names, map(_plain, row), strict=True)) for row in zip(*columns, strict=True)]


def show(output: Format, document: Mapping[str, Any], rows: Sequence[Row]) -> None:
    """JSON is the whole document; CSV and the table are its main rows."""
    if output is Format.json:
        print(json.dumps(document, allow_nan=False, indent=1))
    elif output is Format.csv:
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerows([rows[0]] if rows else [])
        writer.writerows([_as_text(value) for value in row.values()] for row in rows)
    else:
        print_table(rows)


def print_table(rows: Sequence[Row], title: str = "") -> None:
    """Aligned plain text, never cut to the terminal's width. Empty columns are left out."""
    columns = []
    for name in rows[0] if rows else ():
        if all(row.get(name) is None for row in rows):
            continue
        cells = [name, *(_cell(name, row.get(name)) for row in rows)]
        is_text = any(isinstance(row.get(name), str) for row in rows)
        width = max(map(len, cells))
        columns.append([cell.ljust(width) if is_text else cell.rjust(width) for cell in cells])
    lines = ["  ".join(cells).rstrip() for cells in zip(*columns, strict=True)]
    if lines:
        print(
            *([f"\n{title}"] if title else []),
            lines[0],
            "-" * max(map(len, lines)),
            *lines[1:],
            sep="\n",
        )


def print_facts(facts: Mapping[str, Any]) -> None:
    width = max(map(len, facts), default=0)
    for name, value in facts.items():
        print(f"{name:<{width}}  {_cell(name, value)}")


def _plain(value: Any) -> Any:
    return None if value == "" or (isinstance(value, float) and not math.isfinite(value)) else value


def _as_text(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula. An apostrophe keeps it text."""
    is_formula = isinstance(value, str) and (
        value.lstrip().startswith(tuple("=+-@")) or value.startswith(tuple("\t\r"))
    )
    return f"'{value}" if is_formula else value


def _cell(name: str, value: Any) -> str:
    if value is None:
        return ""
    if not isinstance(value, float):
        return "".join(char if char.isprintable() else repr(char)[1:-1] for char in str(value))
    if name.endswith(("implied_vol", "implied_vol_stderr")):
        return f"{value:.3%}"
    if name == "implied_vol_error":
        return f"{value:+.3%}"
    if name.endswith("in_stderrs"):
        return f"{value:+.1f}"
    digits = 2 if name.endswith(("stderr", "error")) else 6
    return (
        f"{value:,.2f}" if abs(value) >= 10**4 else f"{value:.{digits if abs(value) < 10 else 6}g}"
    )


if TYPE_CHECKING:
    import xarray as xr

_TERMS = ("id", "type", "expiry", "strike")
_FIRST = ("price", "stderr", "implied_vol")
_IN_TABLE = (*_FIRST, "exact", "error", "implied_vol_error", "error_in_stderrs", "flag")


def show_prices(
    result: "xr.Dataset", output: Format, extra: Mapping[str, Any] | None = None
) -> None:
    sweep = [str(dim) for dim in result["total"].dims]
    variables = [str(name) for name in result.data_vars]
    others = [name for name in variables if "instrument" in result[name].dims]
    measures = list(dict.fromkeys([*_FIRST, *others]))
    names = [*sweep, *_TERMS, *measures]
    rows = [
        {name: row.get(name) for name in names} | {"quantity": row["position"]}
        for row in rows_of(result, [*sweep, *_TERMS, *others, "position"])
    ]
    totals = _totals(result, sweep)
    if output is Format.table:
        greeks = [name for name in measures if f"total_{name}_stderr" in variables]
        _print_prices(rows, totals, sweep, greeks)
        return
    document = {"prices": rows, "total": totals if sweep else totals[0]}
    show(output, document | {"diagnostics": result.attrs["diagnostics"], **(extra or {})}, rows)


def _totals(result: "xr.Dataset", sweep: list[str]) -> list[Row]:
    """For each scenario, the book's total under the names of a row's columns."""
    names = [str(name) for name in result.data_vars if str(name).startswith("total")]
    return [
        {"price" if name == "total" else name.removeprefix("total_"): row[name] for name in row}
        for row in rows_of(result, [*sweep, *names])
    ]


def _print_prices(rows: list[Row], totals: list[Row], sweep: list[str], greeks: list[str]) -> None:
    """The total is shown when the book states quantities, and so is more than a list of quotes."""
    is_book = any(row["quantity"] != 1 for row in rows)
    lines = rows + [total | {"id": "total"} for total in totals if is_book]
    labels = [*sweep, *_TERMS, *["quantity"] * is_book]

    def columns(*names: str) -> list[Row]:
        return [{name: line.get(name) for name in (*labels, *names)} for line in lines]

    print_table(columns(*_IN_TABLE))
    for first in range(0, len(greeks), 3):
        names = [name for greek in greeks[first : first + 3] for name in (greek, f"{greek}_stderr")]
        print_table(columns(*names), ", ".join(names[::2]))
