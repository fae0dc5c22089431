"""Printing the prices of `run`, `exact`, `price` and `info`.

Any variable along `instrument` is printed, so a new Greek needs no change here.
"""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from lhdist.cli.options import Format
from lhdist.cli.output import rows_of, show
from lhdist.cli.tables import Row, identifying_columns, print_table

if TYPE_CHECKING:
    import xarray as xr

_LABELS = ("id", "type", "expiry", "strike")
_PRICE = ("price", "stderr", "implied_vol")
_ACCURACY = ("bias", "error_bound", "implied_vol_error_bound", "tolerance_status")
_POSITION = ("quantity", "value", "value_stderr")
_CHECK = ("exact", "error", "implied_vol_error", "error_in_stderrs")
_MARKS = ("mark", "price_less_mark", "value_less_mark")
_LEVERAGE = ("leverage_effect", "leverage_effect_stderr")
_MAIN_TABLE = (
    *_PRICE,
    "flag",
    "note",
    *_LEVERAGE,
    *_ACCURACY,
    *_POSITION,
    "paid_today",
    *_CHECK,
    *_MARKS,
)
_NOT_IN_TABLES = (
    "implied_vol_stderr",
    "implied_vol_bias",
    "exact_implied_vol",
    "leverage_effect_flag",
)
_ADDED_LATER = re.compile(
    r"(vanna|time_decay|rate_rho|dividend_rho|vega_\d+[WMY]).*|.+_flag|exact_(?!implied_vol).+"
    r"|paid_today|.*min_variance_delta.*|.*mark"
)
_ADDED_LAST = re.compile(r".*min_variance_delta.*|.*mark")

_IN_CURRENCY = ("price", "stderr", "exact", "error", "bias", "error_bound", *_LEVERAGE)
_ORDER_IN_SPOT = {"delta": 1, "min_variance_delta": 1, "vanna": 1, "gamma": 2}


def show_prices(
    result: "xr.Dataset", output: Format, extra: Mapping[str, Any] | None = None
) -> None:
    """Print a result's prices. The keys of `extra` are added to the JSON document."""
    from lhdist.engine.book_columns import own_names  # These import xarray, which is slow.
    from lhdist.engine.results import unstack_buckets

    result = unstack_buckets(result)
    dims = result["price"].dims
    sweep = [str(dim) for dim in dims if dim != "instrument"]
    along_rows = [
        str(name)
        for name, values in result.items()
        if "instrument" in values.dims and set(values.dims) <= set(dims) and name != "note"
    ]
    measures = list(dict.fromkeys([*_PRICE, *along_rows]))
    # Programs may read CSV columns by position, so later additions come after the quantity.
    last = [name for name in measures if _ADDED_LATER.fullmatch(name)]
    last.sort(key=lambda name: (bool(_ADDED_LAST.fullmatch(name)), name == "paid_today"))
    last += own_names(result)
    names = [*sweep, *_LABELS, *(name for name in measures if name not in last)]
    names += ["position", "expiry_date", "terms", *["note"] * ("note" in result)]
    rows = [
        {"quantity" if name == "position" else name: row.get(name) for name in names}
        | {"value": _times(row["position"], row["price"])}
        | {name: row[name] for name in last}
        for row in rows_of(result, [name for name in (*names, *last) if name in result.variables])
    ]
    totals = _totals(result, sweep)
    groups = _groups(result)
    if output is not Format.table:
        document = {"prices": rows, "total": totals if sweep else totals[0]}
        document |= {"groups": groups} if groups else {}
        show(output, document | {"diagnostics": result.attrs["diagnostics"], **(extra or {})}, rows)
        return
    others = [name for name in measures if name not in (*_MAIN_TABLE, *_NOT_IN_TABLES)]
    others = _with_exact_beside([name for name in others if not name.endswith("numerical_error")])
    spot = result.attrs["job"]["market"]["spot"]
    for row in rows:
        _zero_rounding_noise(row, others, spot)
        if row["price"] is None and not row.get("note"):
            row["note"] = "no exact price" if result.attrs["kind"] == "exact" else "no price"
    _print_tables(rows, totals, sweep, others)
    if groups:
        print_table(groups, f"totals by {result['group'].attrs['long_name']}")


def _with_exact_beside(names: list[str]) -> list[str]:
    """Move each exact Greek next to the standard error of the simulated one."""
    return sorted(names, key=lambda name: names.index(re.sub("^exact_(.+)", r"\1_stderr", name)))


def _times(factor: float, value: float | None) -> float | None:
    return None if value is None else factor * value


def _totals(result: "xr.Dataset", sweep: list[str]) -> list[Row]:
    """Return the book's totals in each scenario, under the names of the columns that they sum."""
    names = [str(name) for name in result.data_vars if str(name).startswith("total")]
    special = {"total": "price", "total_price_less_mark": "value_less_mark"}
    return [
        {special.get(name, name.removeprefix("total_")): row[name] for name in row}
        for row in rows_of(result, [*sweep, *names])
    ]


def _groups(result: "xr.Dataset") -> list[Row]:
    """Return the totals of `--by`, if there are any."""
    if "group" not in result.dims:
        return []
    names = {str(k): str(k).removeprefix("group_") for k in result if "group" in result[k].dims}
    names = {"group": result["group"].attrs["long_name"]} | names
    names = {k: v.replace("price_less", "value_less") for k, v in names.items()}
    return [{names[k]: v for k, v in row.items()} for row in rows_of(result, list(names))]


def _zero_rounding_noise(row: Row, greeks: list[str], spot: float) -> None:
    """Set to 0 the figures that are only floating-point error, such as a variance swap's gamma.

    A price is judged against its own size and its strike. A Greek is first scaled by the spot to
    the price's units, and judged against the largest sound Greek in its row. Its limit is looser,
    because a finite difference magnifies rounding errors.
    """
    price = abs(row["price"] or 0.0)
    limit = 1e-12 * price + 1e-14 * abs(row["strike"] or 0.0)
    noise = [name for name in _IN_CURRENCY if row.get(name) and abs(row[name]) < limit]
    sizes = {
        name: abs(row[name]) * spot ** _ORDER_IN_SPOT.get(re.sub("^exact_|_stderr$", "", name), 0)
        for name in greeks
        if isinstance(row[name], float)
    }
    sound = [
        size
        for name, size in sizes.items()
        if not (name.endswith("_stderr") or row.get(f"{name}_flag"))
        and abs(row[name]) > 4 * (row.get(f"{name}_stderr") or 0.0)
    ]
    limit = 1e-8 * max([price, *sound])
    row |= dict.fromkeys([*noise, *(name for name, size in sizes.items() if size < limit)], 0.0)


def _print_tables(rows: list[Row], totals: list[Row], sweep: list[str], others: list[str]) -> None:
    """Print the main table, and then a table of the `others`, which are usually the Greeks."""
    labels = [*sweep, *_LABELS, "terms"]
    if all(row["id"] == row["type"] for row in rows):
        labels.remove("id")
    for row in rows:
        row["expiry"] = row["expiry_date"] or row["expiry"]
        row["value"] = _times(row["quantity"], row["price"])
        row["value_stderr"] = _times(abs(row["quantity"]), row["stderr"])
        row["value_less_mark"] = _times(row["quantity"], row.get("price_less_mark"))
        row["paid_today"] = _times(row["quantity"], row.get("paid_today")) or None
    totals = [total | {"paid_today": total.get("paid_today") or None} for total in totals]
    keys = identifying_columns(rows, labels, at_least=labels.index("type") + 1)
    main = [name for name in _MAIN_TABLE if name not in _POSITION]
    if any(row["quantity"] != 1 for row in rows):  # a book, and not just a list of quotes
        main = list(_MAIN_TABLE)
        rows = rows + [
            _total_row(total, rows) | {labels[len(sweep)]: "total"}
            for total in totals
            if total["price"] is not None
        ]

    present = set().union(*rows)

    def select(*names: str) -> list[Row]:
        given = [name for name in names if name in present]
        return [{name: row.get(name) for name in given} for row in rows]

    remarks = ("terms", "note")
    print_table(select(*labels, *main), "", keys, remarks, ("bias", "quantity", "exact", "mark"))
    if others:
        title = "Greeks" if "delta" in others else "other results"
        if "d_theta" in others or "d_rho" in others:
            title = "Greeks (each d_ is the derivative in one of the model's parameters)"
        print_table(select(*keys, *others), title, keys, remarks)


def _total_row(total: Row, rows: list[Row]) -> Row:
    """Return a total as a row of the table. It is 0 in any column where every row shows 0."""
    summed = [name for name in total if all(row.get(name) == 0 for row in rows)]
    total = total | dict.fromkeys(summed, 0.0)
    value = {"value": total.pop("price"), "value_stderr": total.pop("stderr", None)}
    return total | value
