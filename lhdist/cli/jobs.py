"""The commands that take a job."""

import shlex
import sys
from typing import Annotated, Any

from typer import Argument, Option

import lhdist
from lhdist.cli import options
from lhdist.cli.console import progress, say
from lhdist.cli.options import Format
from lhdist.cli.output import notes_shown, rows_of
from lhdist.cli.prices import show_prices
from lhdist.cli.tables import print_table


def init(path: Annotated[str, Argument(help="The file to write.")] = "job.toml") -> None:
    """Write an example job to start from."""
    written = shlex.quote(str(lhdist.init(path)))
    say(f"Wrote {written}. Price it with: lhdist run {written} --out out/job.zarr")


def run(
    job: options.JobFile,
    out: Annotated[
        str | None,
        Option(metavar="STORE", help="The store to write. Without one, no paths are kept."),
    ] = None,
    settings: options.Settings = None,
    columns: options.Columns = None,
    tolerance: Annotated[
        str | None,
        Option(metavar="PRICE", help="The error allowed in each price, bias and noise together."),
    ] = None,
    vol_tolerance: Annotated[
        str | None, Option(metavar="VOL", help="The same for implied vols, such as 0.02%.")
    ] = None,
    check: Annotated[bool, Option("--check", help="Compare with the exact prices.")] = False,
    greeks: Annotated[bool, Option("--greeks", help="Add each price's sensitivities.")] = False,
    overwrite: options.Overwrite = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    cluster: options.Cluster = None,
    output: options.Output = Format.table,
) -> None:
    """Simulate a job and price its instruments, or resume a run."""
    try:
        with notes_shown(), progress("simulating") as report:
            result = lhdist.run(
                job,
                out,
                overrides=overrides(settings, columns)
                | ({} if out else {"store.keep_paths": False}),
                greeks=greeks,
                check=check,
                tolerance=tolerance,
                vol_tolerance=vol_tolerance,
                overwrite=overwrite,
                progress=report,
                workers=workers,
                scheduler=scheduler,
                cluster=cluster,
            )
    except KeyboardInterrupt:
        say(f"Interrupted. {_how_to_resume() if out else 'Nothing was stored.'}")
        raise
    except lhdist.RunError as error:
        if out:
            error.add_note(_how_to_resume())
        raise
    show_prices(result, output)
    if step_bias := result.attrs["diagnostics"].get("step_bias"):
        say(step_bias)
    elif not check and "error_bound" not in result:
        say("Standard errors leave out the bias of the time step. Add --check to see it.")


def exact(
    job: options.JobFile,
    settings: options.Settings = None,
    columns: options.Columns = None,
    greeks: Annotated[bool, Option("--greeks", help="Add each price's sensitivities.")] = False,
    output: options.Output = Format.table,
) -> None:
    """Price a job without simulation, where an exact price exists."""
    with notes_shown():
        result = lhdist.exact(job, overrides=overrides(settings, columns), greeks=greeks)
    names = [str(name) for name in result.data_vars if "time" in result[name].dims]
    moments = rows_of(result, [*map(str, result[names[0]].dims), *names])
    show_prices(result, output, {"moments": moments})
    if output is Format.table and result["price"].size:
        horizon = [row for row in moments if row["time"] == moments[-1]["time"]]
        print_table(horizon, "moments at the horizon (--format json has every observed time)")
    elif output is Format.table:
        print_table(moments, "moments")


def overrides(settings: list[str] | None, columns: list[str] | None = None) -> dict[str, Any]:
    """Parse the values of --set and of --column."""
    from lhdist.job.load import parse_overrides

    titles = options.values_by_name("--column", columns, "close=Settle")
    return parse_overrides(settings or []) | {f"columns.{name}": titles[name] for name in titles}


def _how_to_resume() -> str:
    command = shlex.join(["lhdist", *(word for word in sys.argv[1:] if word != "--overwrite")])
    return f"Finished chunks are kept. To resume, run: {command}"
