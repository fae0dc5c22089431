"""The commands that take a store."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

import lhdist
from lhdist.cli import options
from lhdist.cli.console import progress, say
from lhdist.cli.convergence import show_study
from lhdist.cli.options import Format
from lhdist.cli.output import notes_shown, print_facts, rows_of, show
from lhdist.cli.prices import show_prices
from lhdist.cli.risk import show_scenarios
from lhdist.cli.tables import Row, format_cell, print_table

if TYPE_CHECKING:
    import xarray as xr


def info(store: options.StoreName, output: options.Output = Format.table) -> None:
    """Show a store's job, progress, sizes, diagnostics and prices."""
    summary = lhdist.info(store)
    for warning in summary.attrs.get("diagnostics", {}).get("warnings", []):
        say(f"warning: {warning}")
    if output is Format.table:
        print_facts(_facts(summary))
        print()
    if "price" in summary:
        show_prices(summary, output, summary.attrs)
    elif "pnl" in summary:
        show_scenarios(summary, output)
    elif summary.attrs["kind"] == "convergence":
        show_study(summary, output)
    else:
        show(output, {"prices": [], "diagnostics": {}, **summary.attrs}, [])


def verify(
    store: options.StoreName,
    repair: Annotated[
        bool, Option("--repair", help="Recompute missing and corrupt chunks.")
    ] = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    cluster: options.Cluster = None,
    output: options.Output = Format.table,
) -> None:
    """Find a store's missing and corrupt chunks. Exit with 1 if any remain."""
    with progress("verifying") as report:
        found = lhdist.verify(
            store,
            repair=repair,
            progress=report,
            workers=workers,
            scheduler=scheduler,
            cluster=cluster,
        )
    rows = rows_of(found, [*map(str, found.coords), "state"])
    damaged = [row for row in rows if row["state"] != "sound"]
    show(output, found.attrs | {"chunks": len(rows), "faults": damaged}, damaged)
    prices = "" if found.attrs["prices_sound"] else " The prices were missing or corrupt."
    say(f"{len(rows) - len(damaged):,} of {len(rows):,} chunks were sound.{prices}")
    if found.attrs["repaired"]:
        say("The store is repaired.")
    elif not found.attrs["sound"]:
        say("Add --repair to recompute the rest.")
        raise Exit(1)


def price(
    store: options.StoreName,
    book: Annotated[str, Argument(metavar="BOOK", help="A CSV, xlsx or TOML file of instruments.")],
    variance_reduction: Annotated[
        bool | None,
        Option(help="Reduce the variance. By default, as in the stored job.", show_default=False),
    ] = None,
    check: Annotated[bool, Option("--check", help="Compare with the exact prices.")] = False,
    greeks: Annotated[bool, Option("--greeks", help="Add delta, gamma and the two rhos.")] = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    cluster: options.Cluster = None,
    output: options.Output = Format.table,
) -> None:
    """Price new instruments from a store's paths."""
    with notes_shown(), progress("pricing") as report:
        result = lhdist.price(
            store,
            book,
            variance_reduction=variance_reduction,
            greeks=greeks,
            check=check,
            progress=report,
            workers=workers,
            scheduler=scheduler,
            cluster=cluster,
        )
    show_prices(result, output)


def vix(
    store: options.StoreName,
    window: Annotated[
        str | None, Option(metavar="TIME", help="A VIX window such as 2M. It needs stored factors.")
    ] = None,
    strikes: Annotated[
        str | None, Option(metavar="K,K,...", help="The smiles' strikes, in index points.")
    ] = None,
    times: Annotated[
        str | None, Option(metavar="T,T,...", help="Stored times, such as 3M,1Y. By default, all.")
    ] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    cluster: options.Cluster = None,
    output: options.Output = Format.table,
) -> None:
    """Show the VIX's term structure, distribution and smiles."""
    with progress("reading") as report:
        result = lhdist.vix(
            store,
            window=window,
            strikes=strikes,
            times=times,
            progress=report,
            workers=workers,
            scheduler=scheduler,
            cluster=cluster,
        )
    _show_vix(result, output)
    for note in result.attrs["notes"]:
        say(note)


def report(
    store: options.StoreName,
    out: Annotated[str, Option(metavar="FILE", help="The HTML page to write.")],
    convergence: Annotated[
        str | None, Option(metavar="STORE", help="A convergence study to show as well.")
    ] = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace a file at --out that isn't a report.")
    ] = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    cluster: options.Cluster = None,
) -> None:
    """Write a self-contained HTML page of tables and plots."""
    with progress("reading") as report:
        written = lhdist.report(
            store,
            out,
            convergence=convergence,
            overwrite=overwrite,
            progress=report,
            workers=workers,
            scheduler=scheduler,
            cluster=cluster,
        )
    say(f"Wrote {written}.")


def _show_vix(result: "xr.Dataset", output: Format) -> None:
    """Print a VIX analysis. CSV has the rows of the term structure, then those of the smiles."""

    def along(*dims: str) -> list[str]:
        return [*dims, *(str(name) for name in result.data_vars if result[name].dims == dims)]

    term, smiles = rows_of(result, along("time")), rows_of(result, along("expiry", "strike"))
    wide = result["quantiles"].to_dataset("probability")
    wide = wide.rename({level: f"{level:.0%}" for level in wide.data_vars})
    quantiles = rows_of(wide, ["time", *map(str, wide.data_vars)])
    if output is Format.table:
        _show_times_as_dates(result, [*term, *quantiles, *smiles])
        print_table(term, f"term structure, with a window of {result['window'].item():.4g} years")
        print_table(quantiles, "quantiles")
        print_table([row for row in smiles if row["price"] is not None], "smiles")
        return
    document = {
        "window": result["window"].item(),
        "term_structure": term,
        "quantiles": rows_of(result, along("time", "probability")),
        "smiles": smiles,
        **{key: result.attrs[key] for key in ("notes", "diagnostics")},
    }
    rows = [future | levels for future, levels in zip(term, quantiles, strict=True)] + smiles
    blank = dict.fromkeys(rows[0] | rows[-1])
    show(output, document, [blank | row for row in rows])


def _show_times_as_dates(result: "xr.Dataset", rows: list[Row]) -> None:
    """Replace each row's time or expiry by its date, if it has one."""
    from lhdist.analysis.source import dates_at
    from lhdist.job.load import load_job

    times = result["time"].data.tolist()
    dates = dict(zip(times, dates_at(times, load_job(result.attrs["job"])), strict=True))
    for row in rows:
        name = "time" if "time" in row else "expiry"
        row[name] = dates.get(row[name]) or row[name]


def _facts(summary: "xr.Dataset") -> dict[str, Any]:
    """Return the lines that `info` prints above the prices."""
    attrs, job, sizes = summary.attrs, summary.attrs["job"], summary.attrs["progress"]
    facts = {key: attrs[key] for key in ("store", "kind", "status")}
    if "layout" in attrs:
        times, kept = attrs["layout"]["times"], attrs["layout"]["quantities"]
        facts["progress"] = f"{sizes['chunks_finished']:,} of {sizes['chunks']:,} chunks"
        facts["shape"] = f"{sizes['paths']:,} paths x {len(times):,} times x {len(kept)} quantities"
    facts["size"] = f"{sizes['bytes'] / 2**20:,.1f} MiB"
    for name, table in job.items():
        if table and name != "instrument":
            facts[f"[{name}]"] = _describe_table(table)
    counts = attrs.get("diagnostics", {}) | {"warnings": None, "step_bias": None}
    facts["diagnostics"] = _describe_table(counts)
    if step_bias := attrs.get("diagnostics", {}).get("step_bias"):
        facts["step bias"] = step_bias
    return facts | {"versions": _describe_table(attrs["versions"])}


def _describe_table(table: dict[str, Any]) -> str:
    pairs = (f"{key} = {_describe(value)}" for key, value in table.items() if value is not None)
    return ", ".join(pairs)


def _describe(value: Any) -> str:
    """Return a job's value in a few words. The JSON format has long lists in full."""
    if isinstance(value, dict):
        return f"({_describe_table(value)})"
    if not isinstance(value, list | tuple):
        return format_cell("", value)
    if len(value) > 6:
        return f"{len(value):,} values from {_describe(value[0])} to {_describe(value[-1])}"
    return f"[{', '.join(map(_describe, value))}]"
