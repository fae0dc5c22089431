"""The commands that explore a store's paths."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

import lhdist
from lhdist.cli import options
from lhdist.cli.console import progress, say
from lhdist.cli.display import print_table, rows_of, show
from lhdist.cli.options import Format

if TYPE_CHECKING:
    import xarray as xr


def vix(
    store: options.StoreName,
    window: Annotated[
        str | None, Option(metavar="TIME", help="Another window, such as 2M, from stored factors.")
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
    with progress("reading") as tell:
        result = lhdist.vix(
            store,
            window=window,
            strikes=strikes,
            times=times,
            progress=tell,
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
    """Write one self-contained page of tables and plots."""
    with progress("reading") as tell:
        written = lhdist.report(
            store,
            out,
            convergence=convergence,
            overwrite=overwrite,
            progress=tell,
            workers=workers,
            scheduler=scheduler,
            cluster=cluster,
        )
    say(f"Wrote {written}.")


def _show_vix(result: "xr.Dataset", output: Format) -> None:
    """CSV is one table: the rows of the term structure, then those of the smiles."""

    def along(*dims: str) -> list[str]:
        return [*dims, *(str(name) for name in result.data_vars if result[name].dims == dims)]

    term, smiles = rows_of(result, along("time")), rows_of(result, along("expiry", "strike"))
    wide = result["quantiles"].to_dataset("probability")
    wide = wide.rename({level: f"{level:.0%}" for level in wide.data_vars})
    quantiles = rows_of(wide, ["time", *map(str, wide.data_vars)])
    if output is Format.table:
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
