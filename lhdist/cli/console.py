"""Messages and progress reports, which go to standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from lhdist.api.progress import ProgressText

_LOG_SECONDS = 10


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


@contextmanager
def progress(verb: str, unit: str = "chunks") -> Iterator[Callable[[int, int], None]]:
    """Yield a callback that draws a bar on a terminal, and otherwise logs an occasional line."""
    if not sys.stderr.isatty():
        yield ProgressText(verb, unit, _LOG_SECONDS, lambda line, _: say(line))
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (
        verb,
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        f"{unit},",
        bars.TimeRemainingColumn(),
        "left",
    )
    with bars.Progress(
        *columns,
        console=Console(stderr=True, soft_wrap=False),
        transient=True,
        refresh_per_second=4,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(verb, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
