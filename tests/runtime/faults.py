"""Tasks that sleep, and go wrong on one worker."""

import os
import signal
import threading
import time
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Sleep:
    """Returns its item. Process `victim` has the fault from item `start` until `cure` exists."""

    seconds: float
    fault: str = ""
    victim: int = 0
    start: int = 0
    cure: Path = Path()

    def __call__(self, item):
        if os.getpid() == self.victim and item >= self.start and not self.cure.exists():
            FAULTS[self.fault](self)
        time.sleep(self.seconds)
        return item

    def hang(self, seconds=float("inf")):
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline and not self.cure.exists():
            time.sleep(0.05)

    def freeze(self):
        os.kill(self.victim, signal.SIGSTOP)

    def refuse(self):
        raise OSError(30, "Read-only file system")


FAULTS = {
    "frozen": Sleep.freeze,
    "frozen with a result": lambda task: threading.Timer(task.seconds + 0.005, task.freeze).start(),
    "hung": Sleep.hang,
    "slow": lambda task: task.hang(29 * task.seconds),
    "read-only": Sleep.refuse,
}
