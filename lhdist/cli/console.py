"""Standard error: messages, and progress."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

_LOG_SECONDS = 10


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


@contextmanager
def progress(verb: str) -> Iterator[Callable[[int, int], None]]:
    """A bar with the time remaining on a terminal, and a plain line now and then elsewhere."""
    if not sys.stderr.isatty():
        yield _Log(verb)
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (
        verb,
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        "chunks,",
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


class _Log:
    def __init__(self, verb: str) -> None:
        self._verb, self._started, self._logged = verb, time.monotonic(), -float("inf")

    def __call__(self, done: int, total: int) -> None:
        now = time.monotonic()
        if done < total and now - self._logged < _LOG_SECONDS:
            return
        self._logged, spent = now, now - self._started
        line = f"{self._verb}: {done:,} of {total:,} chunks"
        if done == total:
            line += f" in {spent:.1f} s"
        elif done:
            line += f", {timedelta(seconds=round(spent * (total - done) / done))} left"
        say(line)
