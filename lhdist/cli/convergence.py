"""The command that measures convergence."""

from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import lhdist
from lhdist.cli import options
from lhdist.cli.console import progress, say
from lhdist.cli.jobs import overrides
from lhdist.cli.options import Format
from lhdist.cli.output import notes_shown, rows_of, show
from lhdist.cli.tables import Row, print_table

if TYPE_CHECKING:
    import xarray as xr

_RUN = ("grid_steps", "step", "refine", "paths", "cpu_seconds", "status", "needed_step")
_ERROR = ("estimate", "stderr", "error", "error_stderr", "flag")
_FIT = ("reference", "reference_kind", "order", "order_stderr")


def converge(
    job: Annotated[
        list[str], Argument(metavar="JOB | STORE", help="A TOML job file, or finished stores.")
    ],
    steps: Annotated[
        str | None,
        Option(metavar="N,N,...", help="Numbers of steps. By default, 1/4 to 4 times the job's."),
    ] = None,
    schemes: Annotated[
        str | None,
        Option(metavar="NAME,...", help="Values of simulation.scheme. By default, the job's own."),
    ] = None,
    out: Annotated[str | None, Option(metavar="STORE", help="A store for the result.")] = None,
    tolerance: Annotated[
        float | None, Option(metavar="X", help="Find the longest step with errors within X.")
    ] = None,
    plot: Annotated[
        str | None, Option(metavar="FILE", help="Plot the errors in a .png, .svg or .pdf file.")
    ] = None,
    settings: options.Settings = None,
    columns: options.Columns = None,
    overwrite: options.Overwrite = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    cluster: options.Cluster = None,
    output: options.Output = Format.table,
) -> None:
    """Measure the error against step and cost, or compare stores."""
    with notes_shown(), progress("measuring") as report:
        result = lhdist.converge(
            job,
            steps=steps,
            schemes=schemes,
            out=out,
            tolerance=tolerance,
            plot=plot,
            overrides=overrides(settings, columns),
            overwrite=overwrite,
            progress=report,
            workers=workers,
            scheduler=scheduler,
            cluster=cluster,
        )
    show_study(result, output)


def show_study(result: "xr.Dataset", output: Format) -> None:
    """Print a convergence study. In CSV and JSON, the verdicts also go to standard error."""
    terms = ("target", "id", "type", "expiry", "strike", "scheme", "steps")
    rows = _rows(result, (*terms, *_RUN, *_ERROR, "noise_floor", *_FIT), having="status")
    history = ("target", "store", "settling_paths", "settling", "settling_stderr")
    settling = _rows(result, history, having="settling")
    verdicts = _rows(result, ("scheme", "longest_step", "verdict"), having="verdict")
    sentences = [f"{row['scheme']}: {row['verdict']}" for row in verdicts]
    if output is not Format.table:
        document = {"results": rows, "verdicts": verdicts, "settling": settling}
        show(output, document | {"diagnostics": result.attrs["diagnostics"]}, rows)
        for sentence in sentences:
            say(sentence)
        return
    result = _with_dates(result)
    errors = _rows(result, ("target", "scheme", "steps", *_ERROR), having="estimate")
    print_table(_rows(result, ("scheme", "steps", *_RUN), having="status"))
    print_table(errors, "errors")
    print_table(rows_of(result, ("target", "scheme", *_FIT)), "orders")
    print_table(_rows(result, history, having="settling"), "as paths are added")
    if sentences:
        print("", *sentences, sep="\n")


def _with_dates(result: "xr.Dataset") -> "xr.Dataset":
    from lhdist.convergence.targets import with_dated_targets
    from lhdist.job.load import load_job

    return with_dated_targets(result, load_job(result.attrs["job"]))


def _rows(result: "xr.Dataset", names: tuple[str, ...], having: str) -> list[Row]:
    """Return the rows in which the variable `having` has a value."""
    rows = rows_of(result, names) if having in result else []
    return [row for row in rows if row[having] is not None]
