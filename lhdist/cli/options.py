"""The arguments that several commands share."""

from enum import StrEnum
from typing import Annotated

from typer import Argument, Option

from lhdist.errors import InputError


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


def values_by_name(flag: str, settings: list[str] | None, example: str) -> dict[str, list[str]]:
    """Parse the values of a flag that takes NAME=VALUE, and that may be repeated."""
    values: dict[str, list[str]] = {}
    for setting in settings or ():
        name, _, value = (part.strip() for part in setting.partition("="))
        if not name or not value:
            raise InputError(f"{flag} {setting!r} lacks a name or a value; write {flag} {example}")
        values.setdefault(name, []).append(value)
    return values


JobFile = Annotated[str, Argument(metavar="JOB", help="A TOML job file.")]
StoreName = Annotated[str, Argument(metavar="STORE", help="A store's folder or URL.")]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Override a job key, as in simulation.paths=1e7."),
]
Columns = Annotated[
    list[str] | None,
    Option(
        "--column",
        metavar="NAME=TITLE",
        help="Read a column from another title, as in close=Settle.",
    ),
]
Output = Annotated[
    Format, Option("--format", case_sensitive=False, help="The format of the results.")
]
By = Annotated[
    str | None, Option(metavar="COLUMN", help="Add totals by a column of the book, such as desk.")
]
Export = Annotated[
    str | None, Option(metavar="FILE", help="Also write an xlsx workbook, in a desk's units.")
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace the lhdist store at --out.")]
Workers = Annotated[
    int | None,
    Option(
        metavar="N",
        help="The number of local workers, or 0 for none. By default, one per core if needed.",
    ),
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="A Dask scheduler's address, or its scheduler file.")
]
Cluster = Annotated[
    str | None, Option(metavar="FILE", help="A TOML file that describes a cluster, such as SLURM.")
]
