"""Reporting a job's progress."""

from collections.abc import Callable
from typing import Protocol, runtime_checkable

Progress = Callable[[int, int], None]
"""Called with the number of chunks done so far, and the number to do."""


@runtime_checkable
class ShowsStages(Protocol):
    """A progress callback that also shows the stages before and after the chunks."""

    def stage(self, verb: str) -> Progress:
        """Return the callback for a stage that counts scenarios."""


def stage(progress: Progress | None, verb: str) -> Progress:
    """Return the callback for a stage. A user's own callback hears only of chunks."""
    return progress.stage(verb) if isinstance(progress, ShowsStages) else lambda done, total: None
