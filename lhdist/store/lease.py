"""The lease that allows one writer at a time, and leaves nothing to unlock after a crash.

A writer claims the next number in the lease folder by creating that file exclusively. It then
rewrites a heartbeat file every second. A claim expires when the heartbeat stops or, on the same
machine, as soon as its process is gone.
"""

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import psutil

from lhdist.errors import InputError, RunError
from lhdist.store.location import Location

FOLDER = "lhdist/lease"
BEAT_SECONDS = 1.0
SILENCE_SECONDS = 5.0
RELEASE_SECONDS = 10.0
OUTAGE_SECONDS = 30.0  # a store that fails for longer than this ends the run


@dataclass
class Outage:
    """How long a store has been failing. Time that this process spends suspended doesn't count."""

    seconds: float = 0.0
    _measured_at: float = field(default_factory=time.monotonic)

    def is_too_long(self) -> bool:
        before, self._measured_at = self._measured_at, time.monotonic()
        self.seconds += min(self._measured_at - before, BEAT_SECONDS)
        return self.seconds > OUTAGE_SECONDS


@dataclass(frozen=True)
class Lease:
    """The right to write to a store. Workers receive it, and check it before each write."""

    location: Location
    number: int
    token: str
    outage: Outage = field(default_factory=Outage, compare=False)

    def is_held(self) -> bool:
        return _owner(self.location, self.number).get("token") == self.token

    def check(self) -> None:
        if not self.is_held():
            raise RunError(
                f"this run's claim on {self.location} is not there. Either the worker doesn't see "
                "the same store, or another run has taken it over. Use a file system that all the "
                "workers share, or a URL such as s3://bucket/run.zarr."
            )

    def watch(self) -> None:
        """Raise RunError if the heartbeats have long failed. The holder must call this often."""
        if self.outage.is_too_long():
            raise RunError(
                f"the store {self.location} has not answered for {OUTAGE_SECONDS:.0f} s. "
                "Check its server and the network."
            )


@contextmanager
def exclusive(location: Location) -> Iterator[Lease]:
    """Hold the store's lease, or raise InputError if another run that is alive holds it."""
    with location.explained(InputError):
        lease = _claim(location)
    stop = threading.Event()
    heartbeat = threading.Thread(target=_hold, args=(lease, stop), daemon=True)
    heartbeat.start()
    try:
        yield lease
    finally:
        stop.set()
        # The thread releases the claim, so that a dead server can't hold up the error message.
        heartbeat.join(0 if lease.outage.seconds > OUTAGE_SECONDS else RELEASE_SECONDS)


def _claim(location: Location) -> Lease:
    """Create the next claim and revoke the older ones, unless the latest is still alive."""
    claims = [int(name) for name in location.names(FOLDER) if name.isdigit()]
    owner = _owner(location, max(claims)) if claims else {}
    lease = Lease(location, max(claims, default=0) + 1, uuid.uuid4().hex)
    if not (claims and _is_alive(location, owner)):
        claim = {"token": lease.token, "machine": _machine(), "host": socket.gethostname()}
        process = {"pid": os.getpid(), "started": psutil.Process().create_time()}
        content = json.dumps(claim | process).encode()
        with suppress(FileExistsError):
            location.write(f"{FOLDER}/{lease.number}", content, new=True)
            for number in claims:
                _revoke(location, number)
            return lease
    who = f" (process {owner['pid']} on {owner['host']})" if owner else ""
    raise InputError(
        f"{location} is being written by another run{who}. "
        "Wait for that run or stop it, or name another store."
    )


def _revoke(location: Location, number: int) -> None:
    """End a claim, so that its workers stop writing. If it can't be deleted, empty it."""
    try:
        location.remove(f"{FOLDER}/{number}")
    except PermissionError:
        location.write(f"{FOLDER}/{number}", b"{}")


def _owner(location: Location, number: int) -> dict[str, Any]:
    """Return what a claim says of its process, which is nothing if it is missing or revoked."""
    with suppress(ValueError):
        return dict(json.loads(location.read(f"{FOLDER}/{number}") or b""))
    return {}


def _is_alive(location: Location, owner: dict[str, Any]) -> bool:
    """Check the owner's process if it is on this machine, and otherwise wait for a heartbeat.

    An equal start time proves that the process is the owner, even if it is suspended. A different
    one proves nothing: the process ID may have been reused, but start times also shift when the
    system clock is set.
    """
    if owner.get("machine") == _machine() and owner["pid"] != os.getpid():
        if not psutil.pid_exists(owner["pid"]):
            return False
        with suppress(psutil.Error):  # another user's process may be hidden
            process = psutil.Process(owner["pid"])
            if process.status() == psutil.STATUS_ZOMBIE:
                return False
            if abs(process.create_time() - owner["started"]) < 2:
                return True
    return _has_heartbeat(location)


def _has_heartbeat(location: Location) -> bool:
    last, deadline = location.read(f"{FOLDER}/beat"), time.monotonic() + SILENCE_SECONDS
    while time.monotonic() < deadline:
        time.sleep(BEAT_SECONDS / 4)
        if location.read(f"{FOLDER}/beat") != last:
            return True
    return False


def _machine() -> str:
    """Identify the scope of this process's ID: the machine's boot and the container's namespace."""
    with suppress(OSError):
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {os.readlink('/proc/self/ns/pid')}"
    return f"{socket.gethostname()} {uuid.getnode()}"


def _hold(lease: Lease, stop: threading.Event) -> None:
    """Send heartbeats until `stop` is set, and then release the claim."""
    location = lease.location
    while not stop.wait(BEAT_SECONDS):
        with suppress(Exception):  # the run itself reports a store that has failed
            is_held, lease.outage.seconds = lease.is_held(), 0.0
            if is_held:
                location.write(f"{FOLDER}/beat", uuid.uuid4().bytes)
    with suppress(Exception):  # a claim that is left behind expires, since it has no heartbeat
        if lease.is_held():
            with suppress(PermissionError):
                location.remove(f"{FOLDER}/beat")
            _revoke(location, lease.number)
            location.prune(FOLDER)
