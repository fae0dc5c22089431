"""Messages and progress reports, which go to standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from lhdist.api.progress import ProgressText, once_slow

if TYPE_CHECKING:
    from rich.progress import Progress, TaskID

_LOG_SECONDS = 10


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


@dataclass(frozen=True)
class _Bar:
    """A progress callback that draws on a terminal. The stages of a job take turns on one line."""

    display: "Progress"
    task: "TaskID"
    verb: str
    unit: str

    def __call__(self, done: int, total: int) -> None:
        if self.display.tasks[0].description != self.verb:
            self.display.reset(self.task, description=self.verb, unit=self.unit)
        self.display.update(self.task, completed=done, total=total)

    def stage(self, verb: str) -> Callable[[int, int], None]:
        return once_slow(replace(self, verb=verb, unit="scenarios"))


@contextmanager
def progress(verb: str, unit: str = "chunks") -> Iterator[Callable[[int, int], None]]:
    """Yield a callback that draws a bar on a terminal, and otherwise logs an occasional line."""
    if not sys.stderr.isatty():
        yield ProgressText(verb, unit, _LOG_SECONDS, lambda line, _: say(line))
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (
        "{task.description}",
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        "{task.fields[unit]},",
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
        yield _Bar(bar, bar.add_task(verb, total=None, unit=unit), verb, unit)
