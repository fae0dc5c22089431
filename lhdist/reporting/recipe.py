"""How to make a result again: its job as TOML, and the command."""

import itertools
import json
import shlex
from collections.abc import Iterator, Mapping
from typing import Any

import xarray as xr


def job_toml(job: Mapping[str, Any]) -> str:
    """A resolved job as a file that needs no other."""
    tables = [(f"[{name}]", table) for name, table in job.items() if table and name != "instrument"]
    tables += [("[[instrument]]", table) for table in _strikes_listed(job["instrument"])]
    return "\n".join(f"{head}\n{''.join(_lines(table))}" for head, table in tables)


def command(result: xr.Dataset) -> str:
    if result.attrs["kind"] != "convergence":
        return "lhdist run job.toml --out run.zarr"
    if "store" in result.dims:
        return shlex.join(["lhdist", "converge", *result["store"].to_numpy().tolist()])
    steps, schemes = (",".join(map(str, result[dim].to_numpy())) for dim in ("steps", "scheme"))
    tolerance = f" --tolerance {result.attrs['tolerance']}" if "tolerance" in result.attrs else ""
    return f"lhdist converge job.toml --steps {steps} --schemes {schemes}{tolerance}"


def _strikes_listed(instruments: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """Neighbours that differ in their strikes alone, as one table."""
    for _, run in itertools.groupby(instruments, lambda row: row | {"strike": "strike" in row}):
        rows = list(run)
        if len(rows) > 1 and "strike" in rows[0]:
            rows = [rows[0] | {"strike": [row["strike"] for row in rows]}]
        yield from rows


def _lines(table: Mapping[str, Any]) -> Iterator[str]:
    return (f"{key} = {_value(value)}\n" for key, value in table.items() if value is not None)


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(line.strip() for line in _lines(value))} }}"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
