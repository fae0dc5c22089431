"""The commands for a desk's daily risk."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import lhdist
from lhdist.cli import options
from lhdist.cli.console import progress
from lhdist.cli.jobs import exporter, overrides, resumable
from lhdist.cli.options import Format
from lhdist.cli.output import notes_shown, rows_of, show
from lhdist.cli.tables import Row, identifying_columns, print_table

if TYPE_CHECKING:
    import xarray as xr

_MOST_PRINTED = 60  # scenarios in a table beside a value at risk, which then shows the worst
_WORST = 10


def _moves(text: str) -> Any:
    return Option(metavar="MOVES", help=text)


def scenarios(
    job: options.JobFile,
    spot: Annotated[str | None, _moves("Moves of the spot, as in --spot=-20%:20%:5%.")] = None,
    vol: Annotated[str | None, _moves("Shifts of the implied vols, as in --vol=-5%,0,5%.")] = None,
    rate: Annotated[str | None, _moves("Shifts of the interest rates.")] = None,
    dividend: Annotated[str | None, _moves("Shifts of the dividend yields.")] = None,
    days: Annotated[str | None, _moves("Calendar days that pass.")] = None,
    shocks: Annotated[
        str | None, Option(metavar="FILE", help="A table with a row for each scenario.")
    ] = None,
    history: Annotated[
        str | None, Option(metavar="FILE", help="Past closes and vols, whose moves are scenarios.")
    ] = None,
    var: Annotated[
        str | None, Option(metavar="LEVEL", help="Add the value at risk, as in --var 99%.")
    ] = None,
    by: options.By = None,
    out: Annotated[str | None, Option(metavar="STORE", help="A store to write or resume.")] = None,
    export: options.Export = None,
    settings: options.Settings = None,
    columns: options.Columns = None,
    overwrite: options.Overwrite = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    cluster: options.Cluster = None,
    output: options.Output = Format.table,
) -> None:
    """Show a book's profit in scenarios, and its value at risk."""
    write = exporter(export)
    with resumable(out), notes_shown(), progress("revaluing") as report:
        result = lhdist.scenarios(
            job,
            out,
            spot=spot,
            vol=vol,
            rate=rate,
            dividend=dividend,
            days=days,
            shocks=shocks,
            history=history,
            var=var,
            by=by,
            overrides=overrides(settings, columns),
            overwrite=overwrite,
            progress=report,
            workers=workers,
            scheduler=scheduler,
            cluster=cluster,
        )
    show_scenarios(result, output)
    write(result)


def explain(
    job0: Annotated[str, Argument(metavar="JOB0", help="The first day's job file.")],
    job1: Annotated[str, Argument(metavar="JOB1", help="The second day's job file.")],
    by: options.By = None,
    export: options.Export = None,
    settings: options.Settings = None,
    columns: options.Columns = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    cluster: options.Cluster = None,
    output: options.Output = Format.table,
) -> None:
    """Split a day's change in a book's value into its causes."""
    write = exporter(export)
    with notes_shown(), progress("revaluing") as report:
        result = lhdist.explain(
            job0,
            job1,
            by=by,
            overrides=overrides(settings, columns),
            progress=report,
            workers=workers,
            scheduler=scheduler,
            cluster=cluster,
        )
    _show_explained(result, output)
    write(result)


def show_scenarios(result: "xr.Dataset", output: Format) -> None:
    """Print the result of `scenarios`. CSV has a row for each scenario, and JSON every table."""
    from lhdist.risk.tables import scenario_tables

    tables = scenario_tables(result)
    if output is not Format.json:
        del tables["pnl"]
    rows = _rows(tables)
    if output is not Format.table:
        total = {name: result[f"total_{name}"].item() for name in ("value", "value_stderr")}
        document = rows | {"total": total, "diagnostics": result.attrs["diagnostics"]}
        show(output, document, rows["scenarios"])
        return
    shown, title = rows["scenarios"], ""
    if "risk" in rows and len(shown) > _MOST_PRINTED:
        title = f"the worst {_WORST} of {len(shown):,} scenarios (--format csv has all)"
        shown = sorted(shown, key=lambda row: row["pnl"])[:_WORST]
    ids = [row["id"] for row in shown]
    moves = [name for name in shown[0] if name not in ("id", "pnl", "pnl_stderr")]
    unused = [name for name in moves if not any(row[name] for row in shown)]
    print_table([_readable(row, unused) for row in shown], title)
    if "vol_shifts" in rows:
        applied = _pivoted(rows["vol_shifts"], ids, "tenor", lambda r: f"{r['vol_shift']:+z.2%}")
        distinct = {tuple(row.values())[1:]: row for row in reversed(applied)}
        print_table(
            [r for r in applied if r in distinct.values()], "at-the-money vol shifts applied"
        )
    if "risk" in rows:
        print_table([r | {"level": f"{100 * r['level']:g}%"} for r in rows["risk"]], "risk")
        names = [name for name in rows["trades"][0] if name.endswith("_share")]
        _print_trades(rows["trades"], ["quantity", "value", *names], "each trade's share")
    if "groups" in rows:
        by = result["group"].attrs["long_name"]
        print_table(rows["groups"], f"by {by}")
        print_table([row for row in rows["group_pnl"] if row["scenario"] in ids], f"profit by {by}")


def _show_explained(result: "xr.Dataset", output: Format) -> None:
    from lhdist.risk.tables import PARTS, explain_tables

    rows = _rows(explain_tables(result))
    (total,) = rows["total"]
    if output is not Format.table:
        show(
            output,
            rows | {"total": total, "diagnostics": result.attrs["diagnostics"]},
            rows["trades"],
        )
        return
    causes = [
        {"part": name, "amount": total[name], "stderr": total[f"{name}_stderr"]}
        | {"predicted_by_greeks": total.get("predicted" if name == "pnl" else f"predicted_{name}")}
        for name in ("value_before", *PARTS, "change", "value_after", "pnl")
    ]
    print_table(causes)
    amounts = [*PARTS, "change", "change_stderr", "pnl", "predicted"]
    _print_trades(rows["trades"], [*amounts, "note"], "by trade (--format csv has every error)")
    if "groups" in rows:
        by = result["group"].attrs["long_name"]
        print_table([_in_cents(row, [by, *amounts]) for row in rows["groups"]], f"by {by}")


def _rows(tables: Mapping[str, "xr.Dataset"]) -> dict[str, list[Row]]:
    return {name: rows_of(table, list(map(str, table))) for name, table in tables.items()}


def _readable(row: Row, unused: Sequence[str]) -> Row:
    """Return a scenario's row with its moves in percent, and without the `unused` ones."""
    in_percent = ("spot", "vol", "rate", "dividend")
    return {
        name: f"{value:+z.2%}" if name.partition("_")[0] in in_percent else value
        for name, value in row.items()
        if name not in unused
    }


def _pivoted(rows: Sequence[Row], ids: Sequence[str], across: str, cell: Any) -> list[Row]:
    """Return a row for each of some scenarios, with a column for each value of `across`."""
    table: dict[str, Row] = {name: {"scenario": name} for name in ids}
    for row in rows:
        if row["scenario"] in table:
            table[row["scenario"]][row[across]] = cell(row)
    return list(table.values())


def _print_trades(rows: Sequence[Row], names: Sequence[str], title: str) -> None:
    labels = identifying_columns(rows, ["id", "type", "expiry", "strike"])
    print_table([_in_cents(row, [*labels, *names]) for row in rows], title, labels, ["note"])


def _in_cents(row: Row, names: Sequence[str]) -> Row:
    """Return some of a row's cells, with amounts of 10 or more rounded to two decimals."""
    cells = {name: row[name] for name in names}
    amounts = (
        k for k, v in cells.items() if isinstance(v, float) and k not in ("expiry", "strike")
    )
    return cells | {k: round(cells[k], 2 if abs(cells[k]) >= 10 else 5) for k in amounts}
