"""Progress reports: as lines of text, and as a bar in a notebook."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

_REDRAW_SECONDS = 0.25
_QUIET_SECONDS = 2.0  # a shorter stage is not shown


class ProgressText:
    """A progress callback that passes `show` a line of text and the fraction that is done.

    It does so at the start, at the end, and at most once in each `interval` of seconds between.
    """

    def __init__(
        self, verb: str, unit: str, interval: float, show: Callable[[str, float], None]
    ) -> None:
        self._verb, self._unit, self._interval, self._show = verb, unit, interval, show
        self._started, self._last_shown = time.monotonic(), -math.inf
        # The rate is measured from the first finished chunk, to leave out the cluster's start-up.
        self._first: tuple[int, float] | None = None

    def __call__(self, done: int, total: int) -> None:
        now = time.monotonic()
        if done and (self._first is None or done < self._first[0]):
            self._first = done, now
        if done < total and now - self._last_shown < self._interval:
            return
        self._last_shown, line = now, f"{self._verb}: {done:,} of {total:,} {self._unit}"
        if done == total:
            line += f" in {now - self._started:.1f} s"
        elif self._first and done > self._first[0]:
            seconds_each = (now - self._first[1]) / (done - self._first[0])
            line += f", {timedelta(seconds=round(seconds_each * (total - done)))} left"
        self._show(line, done / max(total, 1))

    def stage(self, verb: str) -> Callable[[int, int], None]:
        """Return the callback for a stage before or after the chunks."""
        return once_slow(ProgressText(verb, "scenarios", self._interval, self._show))


def once_slow(progress: Callable[[int, int], None]) -> Callable[[int, int], None]:
    """Return a callback that passes on its reports only after a while, and if there are several."""
    shown_from = time.monotonic() + _QUIET_SECONDS

    def report(done: int, total: int) -> None:
        if total > 1 and time.monotonic() > shown_from:
            progress(done, total)

    return report


@contextmanager
def notebook_progress(
    verb: str, progress: Callable[[int, int], None] | None = None, unit: str = "chunks"
) -> Iterator[Callable[[int, int], None] | None]:
    """Yield the user's own callback or, if there is none and this is a notebook, a progress bar.

    The bar is plain HTML, so it needs no widget extension. It is erased when the block ends.
    """
    ipython = sys.modules.get("IPython")
    if progress is not None or ipython is None or not hasattr(ipython.get_ipython(), "kernel"):
        yield progress
        return
    from IPython.display import display

    handle = display({"text/plain": ""}, raw=True, display_id=True)

    def draw(line: str, fraction: float) -> None:
        bar = f'<progress value="{fraction:.3f}"></progress> {line}'
        handle.update({"text/html": bar, "text/plain": line}, raw=True)

    try:
        yield ProgressText(verb, unit, _REDRAW_SECONDS, draw)
    finally:
        handle.update({"text/plain": ""}, raw=True)
