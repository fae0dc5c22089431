"""Showing a table of prices."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from lhdist.cli.display import Row, print_table, rows_of, show
from lhdist.cli.options import Format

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
