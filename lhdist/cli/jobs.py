"""The commands that take a job."""

import shlex
import sys
from typing import Annotated, Any

from typer import Argument, Option

import lhdist
from lhdist.cli import options
from lhdist.cli.console import progress, say
from lhdist.cli.options import Format
from lhdist.cli.output import print_table, rows_of, show_prices


def init(path: Annotated[str, Argument(help="The file to write.")] = "job.toml") -> None:
    """Write an example job to start from."""
    written = shlex.quote(str(lhdist.init(path)))
    say(f"Wrote {written}. Price it with: lhdist run {written} --out out/job.zarr")


def run(
    job: options.JobFile,
    out: Annotated[
        str | None, Option(metavar="STORE", help="The store. Without it, no paths are kept.")
    ] = None,
    settings: options.Settings = None,
    check: Annotated[bool, Option("--check", help="Compare with the exact prices.")] = False,
    greeks: Annotated[bool, Option("--greeks", help="Add each price's sensitivities.")] = False,
    overwrite: options.Overwrite = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    cluster: options.Cluster = None,
    output: options.Output = Format.table,
) -> None:
    """Simulate, store and price a job. Run again, it resumes."""
    if scheduler is None and cluster is None:
        from lhdist.runtime.local import warm_up

        warm_up("lhdist.engine.task")
    try:
        with progress("simulating") as report:
            result = lhdist.run(
                job,
                out,
                overrides=overrides(settings) | ({} if out else {"store.keep_paths": False}),
                greeks=greeks,
                check=check,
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
    if not check:
        say("A standard error doesn't include the step's bias; --check shows it.")


def exact(
    job: options.JobFile, settings: options.Settings = None, output: options.Output = Format.table
) -> None:
    """Price a job without simulation, where an exact price exists."""
    result = lhdist.exact(job, overrides=overrides(settings))
    names = [str(name) for name in result.data_vars if "time" in result[name].dims]
    moments = rows_of(result, [*map(str, result[names[0]].dims), *names])
    show_prices(result, output, {"moments": moments})
    if output is Format.table:
        print_table(moments, "moments")


def overrides(settings: list[str] | None) -> dict[str, Any]:
    from lhdist.job.load import parse_overrides

    return parse_overrides(settings or [])


def _how_to_resume() -> str:
    command = shlex.join(["lhdist", *(word for word in sys.argv[1:] if word != "--overwrite")])
    return f"Finished chunks are kept. To resume, run: {command}"
