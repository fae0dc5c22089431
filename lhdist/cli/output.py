"""Results on standard output, as a table, CSV or JSON."""

import csv
import json
import logging
import math
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from lhdist.cli.options import Format
from lhdist.cli.tables import Row, format_cell, print_table, terminal_width

if TYPE_CHECKING:
    import numpy as np
    import xarray as xr


def rows_of(result: "xr.Dataset", names: Sequence[str]) -> list[Row]:
    """Return a row for each element of the named variables. NaN and empty text become None."""
    variables = [result[name].variable.to_base_variable() for name in names]
    sizes = {dim: size for variable in variables for dim, size in variable.sizes.items()}
    columns = [_plain(variable.set_dims(sizes).values.ravel()) for variable in variables]
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


def show(output: Format, document: Mapping[str, Any], rows: Sequence[Row]) -> None:
    """Print the whole `document` as JSON, or its main `rows` as CSV or a table."""
    if output is Format.json:
        print(json.dumps(document, allow_nan=False, indent=1))
    elif output is Format.csv:
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerows(rows[:1])  # iterating over the first row gives the header
        writer.writerows([_escape_formula(value) for value in row.values()] for row in rows)
    else:
        print_table(rows)


def print_facts(facts: Mapping[str, Any]) -> None:
    """Print names and values in two columns. A long value wraps after a comma."""
    indent, width = max(map(len, facts), default=0) + 2, terminal_width()
    for name, value in facts.items():
        first, *rest = re.split("(?<=,) ", format_cell(name, value))
        lines = [name.ljust(indent) + first]
        for item in rest:
            if len(lines[-1]) + 1 + len(item) > width:
                lines.append(" " * (indent - 1))
            lines[-1] += f" {item}"
        print(*lines, sep="\n")


@contextmanager
def notes_shown() -> Iterator[None]:
    """Print to standard error how a job's tables are understood, and which rows are left out."""
    log, handler = logging.getLogger("lhdist.tables"), logging.StreamHandler()
    handler.setFormatter(logging.Formatter("note: %(message)s"))
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(logging.NOTSET)


def _plain(values: "np.ndarray") -> list[Any]:
    return [
        None if value == "" or (isinstance(value, float) and not math.isfinite(value)) else value
        for value in values.tolist()
    ]


def _escape_formula(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would otherwise run as a formula."""
    is_formula = isinstance(value, str) and (
        value.lstrip().startswith(tuple("=+-@")) or value.startswith(tuple("\t\r"))
    )
    return f"'{value}" if is_formula else value
