"""The flat tables of a result, which the command line, the workbook and the report share."""

from collections.abc import Mapping

import xarray as xr

from lhdist.engine.book_columns import own_names

PARTS = ("cash_paid", "time", "spot", "rates", "vol", "model", "trades")
MEASURES = ("value_at_risk", "expected_shortfall")


def trade_labels(result: xr.Dataset) -> dict[str, str]:
    """Return the variables that say which trade a row is, each with its column's name."""
    expiry = (
        "expiry_date" if "expiry_date" in result and all(result["expiry_date"].data) else "expiry"
    )
    labels = {"id": "id", "type": "type", expiry: "expiry", "strike": "strike"}
    return labels | {"position": "quantity"}


def scenario_tables(result: xr.Dataset) -> dict[str, xr.Dataset]:
    """Return the tables of `lhdist.scenarios`, by name. A table's variables are its columns."""
    moves = [str(k) for k, each in result.coords.items() if each.dims == ("scenario",)]
    order = ("spot", "vol", "rate", "dividend", "days")
    moves = [*order, *(name for name in moves if name.startswith("vol_"))]
    result = result.assign(total_cash=result["cash"].sum("instrument"))
    shares, own = [f"{name}_share" for name in MEASURES], own_names(result)
    totals = _without("total_", "pnl", "pnl_stderr", "cash")
    tables = {
        "scenarios": {"scenario": "id"} | _same(*moves) | totals,
        "trades": trade_labels(result) | _same("value", "value_stderr", *shares, *own),
        "pnl": _same("scenario", "id", "pnl", "pnl_stderr", "cash"),
    }
    if "group" in result.dims:
        group = {"group": result["group"].attrs["long_name"]}
        tables["groups"] = group | _without("group_", "value", "value_stderr", *shares)
        tables["group_pnl"] = _same("scenario") | group | _without("group_", "pnl", "pnl_stderr")
    if "vol_shift" in result:
        tables["vol_shifts"] = _same("scenario", "tenor", "atm_vol", "vol_shift")
    found = {name: flat(result, columns) for name, columns in tables.items()}
    if "level" in result:
        columns = {"loss": "", "stderr": "_stderr", "sampling_error": "_sampling_error"}
        measures = {k: [result[m + end].item() for m in MEASURES] for k, end in columns.items()}
        table = {"measure": list(MEASURES), "level": [result["level"].item()] * 2} | measures
        found["risk"] = xr.Dataset({name: ("row", values) for name, values in table.items()})
    return found


def explain_tables(result: xr.Dataset) -> dict[str, xr.Dataset]:
    """Return the tables of `lhdist.explain`, by name."""
    amounts = [str(name)[6:] for name in result if str(name).startswith("total_")]
    tables = {
        "trades": trade_labels(result) | _same("note", *amounts, *own_names(result)),
        "total": _without("total_", *amounts),
    }
    if "group" in result.dims:
        group = {"group": result["group"].attrs["long_name"]}
        tables["groups"] = group | _without("group_", *amounts)
    return {name: flat(result, columns) for name, columns in tables.items()}


def flat(result: xr.Dataset, columns: Mapping[str, str]) -> xr.Dataset:
    """Return those variables that the result has, under other names, along one dimension `row`."""
    variables = {new: result[old].variable for old, new in columns.items() if old in result}
    sizes = {dim: size for each in variables.values() for dim, size in each.sizes.items()}
    arrays = {k: each.to_base_variable().set_dims(sizes).values for k, each in variables.items()}
    return xr.Dataset({name: ("row", values.ravel()) for name, values in arrays.items()})


def _same(*names: str) -> dict[str, str]:
    return {name: name for name in names}


def _without(prefix: str, *names: str) -> dict[str, str]:
    return {prefix + name: name for name in names}
