"""The `lhdist` command: its subcommands, its error messages and its exit status."""

import atexit
import gc
import logging
import os
import signal
import sys
import warnings
from typing import Annotated, Any, NoReturn

import typer

from lhdist.cli import calibration, convergence, jobs, risk, stores
from lhdist.cli.console import say
from lhdist.errors import AccuracyWarning, InputError, RunError
from lhdist.runtime.lifecycle import exit_on_signals
from lhdist.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    jobs.init,
    calibration.calibrate,
    jobs.run,
    jobs.exact,
    risk.scenarios,
    risk.explain,
    convergence.converge,
    stores.info,
    stores.verify,
    stores.price,
    stores.vix,
    stores.report,
):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"lhdist {__version__}")
        raise typer.Exit


@app.callback()
def _lhdist(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Monte Carlo prices under the lifted Heston model, on Dask."""


def main() -> None:
    """Run the command. Exit with 2 for bad input, 1 for a failed run and 130 if interrupted."""
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.default_int_handler)
    for output in (sys.stdout, sys.stderr):
        output.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    warnings.simplefilter("default", AccuracyWarning)
    warnings.showwarning = _show_warning
    handler = logging.StreamHandler()
    handler.setLevel(logging.WARNING)  # A note has a handler of its own.
    handler.setFormatter(logging.Formatter("warning: %(message)s"))
    logging.getLogger("lhdist").addHandler(handler)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # leave the cores to the workers
    gc.set_threshold(100_000)  # imports create many objects but little garbage
    atexit.register(gc.freeze)  # skip the last collection, since the process is about to end
    try:
        with exit_on_signals():
            app(prog_name="lhdist")
    except InputError as error:
        _fail(error, 2)
    except RunError as error:
        _fail(error, 1)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    say(f"warning: {message}")


def _fail(error: Exception, status: int) -> NoReturn:
    say("\n".join([f"error: {error}", *getattr(error, "__notes__", [])]))
    sys.exit(status)
