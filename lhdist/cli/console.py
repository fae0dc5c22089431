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
        self._first: tuple[int, float] | None = None  # the pace leaves out the cluster's start

    def __call__(self, done: int, total: int) -> None:
        now = time.monotonic()
        if done and self._first is None:
            self._first = done, now
        if done < total and now - self._logged < _LOG_SECONDS:
            return
        self._logged, line = now, f"{self._verb}: {done:,} of {total:,} chunks"
        if done == total:
            line += f" in {now - self._started:.1f} s"
        elif self._first and done > self._first[0]:
            pace = (now - self._first[1]) / (done - self._first[0])
            line += f", {timedelta(seconds=round(pace * (total - done)))} left"
        say(line)
