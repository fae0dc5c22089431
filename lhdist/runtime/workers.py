"""The workers of one run: giving them the work, checking them, and releasing them."""

import logging
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import cloudpickle
from distributed import Future

from lhdist.errors import InputError, RunError
from lhdist.runtime import dask_internals
from lhdist.runtime import plugins as parcel
from lhdist.runtime.fingerprint import fingerprint
from lhdist.runtime.watch import Watch

logger = logging.getLogger("lhdist")

CHECK_SECONDS = 120.0
DRAIN_SECONDS = 300.0
WITHDRAW_SECONDS = 10.0
HURRIED_SECONDS = 0.5


class Crew:
    """Every worker, present or to come, gets the work once and checks itself before computing."""

    def __init__(self, watch: Watch) -> None:
        self.name = f"lhdist-{uuid.uuid4().hex}"
        self._watch = watch
        self._client = watch.client
        self._summons: Future | None = None

    def enlist(self, work: Callable[[Any], object], check: Callable[[], None] | None) -> None:
        """Wait for a worker, deliver the work, and raise unless all who are present are fit."""
        watch, client = self._watch, self._client
        delivery = parcel.Parcel(fingerprint(), pickled(check), pickled(work))
        self._wait_for_a_worker()
        self._check_python()
        janitor = parcel.Janitor(self.name, dask_internals.client_id(client))
        watch.wait(watch.begin(client.register_plugin, janitor, name=self.name))
        with suppress(RunError, TimeoutError):  # a worker may die or stall: the rest are served
            watch.wait(watch.begin(client.register_plugin, delivery, name=self.name), CHECK_SECONDS)
        if objections := self._examine():
            first, *others = objections.items()
            more = f" {len(others)} more failed the checks too." if others else ""
            raise RunError(_refusal(*first) + more)

    def exclude(self, worker: str, objection: str) -> None:
        """Go on without a worker that joined late and is unfit."""
        if worker in self._watch.unfit:
            return
        self._watch.unfit[worker] = _refusal(worker, objection)
        self._watch.count_workers()
        logger.warning("%s The run goes on without it.", self._watch.unfit[worker])

    def dismiss(self, hurry: bool) -> None:
        """Wait for the tasks that are running, if not in a hurry, and take the work back."""
        watch, client = self._watch, self._client
        if self._summons is not None:
            self._summons.release()
        stopping = watch.begin(client.run, parcel.stop, self.name, on_error="ignore")
        try:
            watch.wait(stopping, HURRIED_SECONDS if hurry else DRAIN_SECONDS)
        except TimeoutError:
            if not hurry:
                logger.warning("Some tasks are still running after %g s.", DRAIN_SECONDS)
        finally:
            if watch.connected:
                withdrawal = watch.begin(
                    client.run_on_scheduler, dask_internals.remove_plugins, self.name
                )
                watch.wait(withdrawal, HURRIED_SECONDS if hurry else WITHDRAW_SECONDS)

    def _wait_for_a_worker(self) -> None:
        watch, client = self._watch, self._client
        watch.count_workers()
        if not watch.usable:
            # An adaptive cluster starts a worker only for a task, and keeps one for its result.
            self._summons = client.submit(int, key=f"summons-{self.name}")
            watch.gather([self._summons])
            watch.count_workers()

    def _check_python(self) -> None:
        """Code pickled by one Python can crash another, so this is asked without sending any."""
        watch, ours = self._watch, "{}.{}".format(*sys.version_info)
        versions = watch.wait(watch.begin(self._client.get_versions))
        members = {f"Worker {address}": found for address, found in versions["workers"].items()}
        for member, found in {"The scheduler": versions["scheduler"], **members}.items():
            theirs = found["host"]["python"].split(".")[:2]
            if ".".join(theirs) != ours:
                raise RunError(
                    f"{member} runs Python {'.'.join(theirs)} and the client Python {ours}. "
                    "Dask needs the same one everywhere."
                )

    def _examine(self) -> dict[str, str]:
        """The objections of the workers present. One that can't answer now will in its tasks."""
        asking = self._watch.begin(self._client.run, parcel.examine, self.name, on_error="ignore")
        try:
            answers = self._watch.wait(asking, CHECK_SECONDS)
        except TimeoutError:
            return {}
        return {worker: objection for worker, objection in answers.items() if objection}


def pickled(value: object) -> bytes:
    try:
        return cloudpickle.dumps(value)
    except Exception as error:
        raise InputError(
            f"The job can't be sent to the workers: {error}. "
            "Its functions must not refer to open files, locks or connections."
        ) from error


def _refusal(worker: str, objection: str) -> str:
    return f"Worker {worker} can't take part: {objection}"
