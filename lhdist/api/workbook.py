"""A result as an xlsx workbook, with its Greeks in a desk's units."""

import math
import os
import re
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from lhdist.engine.book_columns import own_names
from lhdist.engine.results import unstack_buckets
from lhdist.errors import InputError
from lhdist.risk.tables import explain_tables, flat, scenario_tables, trade_labels

DESK_GREEKS = ("delta", "gamma", "vega", "time_decay", "rate_rho")
"""The Greeks that `--export` computes for a job that names none."""

_MOST_ROWS, _MOST_CHARACTERS = 1_048_575, 32_767
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")

# The name in a desk's units, a power of the spot, a further factor, and the meaning.
_UNITS = {
    "delta": ("cash_delta", 1, 1.0, "delta × spot"),
    "min_variance_delta": ("cash_min_variance_delta", 1, 1.0, "minimum-variance delta × spot"),
    "gamma": ("cash_gamma", 2, 0.01, "gamma × spot² / 100: the cash delta gained on a rise of 1%"),
    "vega": ("vega_per_point", 0, 0.01, "the gain if the vols rise by one point"),
    "vanna": ("cash_vanna_per_point", 1, 0.01, "the cash delta gained if they do"),
    "time_decay": ("time_decay_per_day", 0, 1 / 365, "the gain over one calendar day"),
    "rate_rho": ("rate_rho_per_bp", 0, 1e-4, "the gain if the rates rise by a basis point"),
    "dividend_rho": ("dividend_rho_per_bp", 0, 1e-4, "the same for the dividend yields"),
}


def check_workbook_name(path: str | os.PathLike[str]) -> Path:
    """Refuse a name that isn't that of a workbook, so that no other file is replaced."""
    if (file := Path(path)).suffix.lower() != ".xlsx" or file.is_dir():
        raise InputError(f"{file} is not the name of a workbook. Give a file that ends with .xlsx.")
    if file.exists() and not _is_own(file):
        raise InputError(
            f"{file} exists, and lhdist didn't write it. Move it, or give another name."
        )
    return file


def write_workbook(result: xr.Dataset, path: str | os.PathLike[str]) -> Path:
    """Write a sheet for each of a result's tables. A failure leaves an earlier file intact."""
    from openpyxl import Workbook

    file, workbook = check_workbook_name(path), Workbook(write_only=True)
    tables = _tables(result)
    for name, table in tables.items():
        if table.sizes["row"] > _MOST_ROWS:
            raise InputError(
                f"the sheet {name} would have {table.sizes['row']:,} rows, and a workbook holds "
                f"{_MOST_ROWS:,}. Use a store, or --format json."
            )
    workbook.properties.creator = "lhdist"
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=file.parent) as folder:
            for name, table in tables.items():
                _fill(workbook.create_sheet(name), table)
            workbook.save(Path(folder, "result.xlsx"))
            os.replace(Path(folder, "result.xlsx"), file)
    except OSError as error:
        raise InputError(f"{file} can't be written: {error.strerror}. Give another name.") from None
    return file


def _is_own(file: Path) -> bool:
    from zipfile import BadZipFile, ZipFile

    try:
        with ZipFile(file) as archive, archive.open("docProps/core.xml") as properties:
            return b">lhdist</dc:creator>" in properties.read(2**16)
    except (BadZipFile, KeyError, OSError):
        return False


def _fill(sheet: Any, table: xr.Dataset) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return value if math.isfinite(value) else None
        text = _NOT_IN_XML.sub(lambda found: ascii(found[0])[1:-1], value)
        made = WriteOnlyCell(sheet, text[:_MOST_CHARACTERS])
        made.data_type = "s"  # Otherwise text that starts with = would be a formula.
        return made if value else None

    sheet.freeze_panes = "B2"
    for number, name in enumerate(table, start=1):
        sheet.column_dimensions[get_column_letter(number)].width = max(len(str(name)) + 2, 14)
    sheet.append([cell(name) for name in table])
    for row in zip(*(each.data.tolist() for each in table.values()), strict=True):
        sheet.append(list(map(cell, row)))


def _tables(result: xr.Dataset) -> dict[str, xr.Dataset]:
    kind, notes = result.attrs.get("kind"), {}
    if kind in ("scenarios", "explain"):
        tables = (scenario_tables if kind == "scenarios" else explain_tables)(result)
    elif "price" in result and "position" in result.coords:
        tables = _price_tables(unstack_buckets(result))
        notes = {name: text for name, *_, text in _UNITS.values() if name in tables["totals"]}
    else:
        raise InputError(f"a {kind} result has no workbook. Export prices, scenarios or explain.")
    warnings = [("warning", text) for text in result.attrs["diagnostics"]["warnings"]]
    if lines := [*warnings, *notes.items()]:
        names, texts = np.array(lines, object).T
        tables["notes"] = xr.Dataset({"name": ("row", names), "text": ("row", texts)})
    return tables


def _price_tables(result: xr.Dataset) -> dict[str, xr.Dataset]:
    """Return the prices of one unit, the positions' risk, and the totals by group and in all."""
    sweep = {str(dim): str(dim) for dim in result["price"].dims if dim != "instrument"}
    held, own = result["position"], {name: name for name in own_names(result)}
    spot = result["spot"] if "spot" in sweep else result.attrs["job"]["market"]["spot"]
    amounts: dict[str, xr.DataArray] = {}
    columns: dict[str, dict[str, str]] = {"": {}, "total_": {}, "group_": {}}
    for name, title, factor in _measures(result, spot):
        for level, sources in _sources(name).items():
            for source, end in zip(sources, ("", "_stderr"), strict=True):
                if source in result:
                    size = 1.0 if level else abs(held) if end else held
                    amounts[f"desk {source}"] = result[source] * factor * size
                    columns[level][f"desk {source}"] = title + end
        columns[""][f"{name}_flag"] = f"{title}_flag"
    dims = result["price"].dims
    result = result.assign(amounts).transpose(*dims, ...)
    labels = sweep | trade_labels(result)
    per_unit = ["terms", "price", "stderr", "implied_vol", "mark", "price_less_mark", "exact"]
    per_unit += ["error_bound", "paid_today", "flag", "note"]
    values = dict(list(columns[""].items())[:2])
    tables = {
        "prices": labels | {name: name for name in per_unit} | values | own,
        "risk": labels | columns[""] | own,
        "totals": sweep | columns["total_"] | {"total_price_less_mark": "value_less_mark"},
    }
    if "group" in result.dims:
        tables["groups"] = {"group": result["group"].attrs["long_name"]} | columns["group_"]
    return {name: flat(result, each) for name, each in tables.items()}


def _measures(result: xr.Dataset, spot: Any) -> Iterator[tuple[str, str, Any]]:
    """Yield each measure that a result has, its name in a desk's units, and the factor to them."""
    yield "price", "value", 1.0
    for name, (title, power, factor, _) in _UNITS.items():
        if name in result:
            yield name, title, factor * spot**power
    for name in map(str, result):
        if re.fullmatch(r"vega_\d+[WMY]", name):
            yield name, f"{name}_per_point", 0.01


def _sources(name: str) -> Mapping[str, tuple[str, str]]:
    """Return the variables of a measure and of its error: for a row, in all, and for a group."""
    if name == "price":
        starts = {"": "price", "total_": "total", "group_": "group_value"}
    else:
        starts = {level: level + name for level in ("", "total_", "group_")}
    return {k: (v, "stderr" if v == "price" else f"{v}_stderr") for k, v in starts.items()}
