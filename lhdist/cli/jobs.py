"""The commands that take a job."""

import shlex
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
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
    value_tolerance: Annotated[
        str | None, Option(metavar="AMOUNT", help="The same for each quantity × price.")
    ] = None,
    check: Annotated[bool, Option("--check", help="Compare with the exact prices.")] = False,
    greeks: Annotated[bool, Option("--greeks", help="Add each price's sensitivities.")] = False,
    by: options.By = None,
    export: options.Export = None,
    overwrite: options.Overwrite = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    cluster: options.Cluster = None,
    output: options.Output = Format.table,
) -> None:
    """Simulate a job and price its instruments, or resume a run."""
    write, given = exporter(export), overrides(settings, columns)
    if export and not greeks:
        given |= _greeks_to_export(job, given, None if overwrite else out)
    with resumable(out), notes_shown(), progress("simulating") as report:
        result = lhdist.run(
            job,
            out,
            overrides=given | ({} if out else {"store.keep_paths": False}),
            greeks=greeks,
            check=check,
            by=by,
            tolerance=tolerance,
            vol_tolerance=vol_tolerance,
            value_tolerance=value_tolerance,
            overwrite=overwrite,
            progress=report,
            workers=workers,
            scheduler=scheduler,
            cluster=cluster,
        )
    show_prices(result, output)
    if step_bias := result.attrs["diagnostics"].get("step_bias"):
        say(step_bias)
    elif not check and "error_bound" not in result:
        say("Standard errors leave out the bias of the time step. Add --check to see it.")
    write(result)


def exact(
    job: options.JobFile,
    settings: options.Settings = None,
    columns: options.Columns = None,
    greeks: Annotated[bool, Option("--greeks", help="Add each price's sensitivities.")] = False,
    by: options.By = None,
    export: options.Export = None,
    output: options.Output = Format.table,
) -> None:
    """Price a job without simulation, where an exact price exists."""
    write, given = exporter(export), overrides(settings, columns)
    if export and not greeks:
        given |= _greeks_to_export(job, given, None)
    with notes_shown():
        result = lhdist.exact(job, overrides=given, greeks=greeks, by=by)
    names = [str(name) for name in result.data_vars if "time" in result[name].dims]
    moments = rows_of(result, [*map(str, result[names[0]].dims), *names])
    show_prices(result, output, {"moments": moments})
    if output is Format.table and result["price"].size:
        horizon = [row for row in moments if row["time"] == moments[-1]["time"]]
        print_table(horizon, "moments at the horizon (--format json has every observed time)")
    elif output is Format.table:
        print_table(moments, "moments")
    write(result)


def overrides(settings: list[str] | None, columns: list[str] | None = None) -> dict[str, Any]:
    """Parse the values of --set and of --column."""
    from lhdist.job.load import parse_overrides

    titles = options.values_by_name("--column", columns, "close=Settle")
    return parse_overrides(settings or []) | {f"columns.{name}": titles[name] for name in titles}


def exporter(path: str | None) -> Callable[[Any], None]:
    """Check the name of the workbook, and return the function that writes a result to it."""
    if path is None:
        return lambda result: None
    from lhdist.api.workbook import check_workbook_name, write_workbook

    check_workbook_name(path)
    return lambda result: say(f"Wrote {write_workbook(result, path)}.")


def _greeks_to_export(job: str, given: dict[str, Any], out: str | None) -> dict[str, Any]:
    """Return a desk's Greeks as an override, unless the job or its store has made its choice."""
    from lhdist.api.workbook import DESK_GREEKS
    from lhdist.job.load import load_job
    from lhdist.store.location import Location
    from lhdist.store.store import Store

    if "greeks" in load_job(job, given).simulation.given():
        return {}
    stored = Store(Location.parse(out)).peek() if out else None
    greeks = stored["job"]["simulation"].get("greeks") if stored else list(DESK_GREEKS)
    if not greeks:
        say(f"warning: {out} has no Greeks to export. To get them, name another store.")
    return {"simulation.greeks": greeks} if greeks else {}


@contextmanager
def resumable(out: str | None) -> Iterator[None]:
    """Say how to go on if the block is interrupted, or fails."""
    try:
        yield
    except KeyboardInterrupt:
        say(f"Interrupted. {_how_to_resume() if out else 'Nothing was stored.'}")
        raise
    except lhdist.RunError as error:
        if out:
            error.add_note(_how_to_resume())
        raise


def _how_to_resume() -> str:
    command = shlex.join(["lhdist", *(word for word in sys.argv[1:] if word != "--overwrite")])
    return f"Finished chunks are kept. To resume, run: {command}"
