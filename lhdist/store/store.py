"""A store's root group: its attributes, its results, and the files that lhdist may delete."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from lhdist.errors import InputError
from lhdist.store.groups import (
    Documents,
    Files,
    absent_variables,
    encode_dataset,
    member_metadata,
    open_dataset,
    read_attrs,
    read_dataset,
    within,
    write_group,
)
from lhdist.store.lease import FOLDER as LEASE
from lhdist.store.location import Location
from lhdist.store.records import FOLDER as RECORDS
from lhdist.store.records import StoreId

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1

CREATING, INCOMPLETE, COMPLETE = "creating", "incomplete", "complete"

_DRAFTS = "lhdist/next"  # not a group, so that readers of Zarr never look inside
_SYSTEM_FILES = {".DS_Store", "Thumbs.db"}


class DamagedResults(InputError):
    """A store's prices or labels are missing, or fail their checksum."""


@dataclass(frozen=True)
class Store:
    """The store of a run, a sweep or a convergence study, as its attribute `kind` says.

    The attribute `members` lists the arrays and groups that lhdist owns. Each is listed before it
    is written, so that overwriting deletes these and no file of the user's.
    """

    location: Location

    def peek(self) -> dict[str, Any] | None:
        """Return the attributes, or None if the location is empty.

        Raises InputError if it holds other files, or a store in a newer format.
        """
        with self.location.explained(InputError):
            names = set(self.location.names()) - _SYSTEM_FILES
            content = self.location.read("zarr.json") if "zarr.json" in names else None
            names = names if content else self.location.occupied(names)
            temporary = {name for name in names if name.startswith("zarr.json.")}
            own = self.location / "lhdist"
            if names - temporary <= {"lhdist"} and own.occupied(own.names()) <= {"lease"}:
                return None
        try:
            attrs = json.loads(content or b"")["attributes"]
            version = attrs["format_version"] if "lhdist" in attrs["versions"] else None
        except (ValueError, KeyError, TypeError):
            version = None
        if version is None:
            shown = ", ".join(sorted(names)[:3]) + (", ..." if len(names) > 3 else "")
            raise InputError(
                f"{self.location} is not an lhdist store, and it holds other files ({shown}). "
                "lhdist leaves those alone, even with --overwrite: name another folder."
            )
        if version > FORMAT_VERSION:
            raise InputError(
                f"{self.location} has store format {version}, from lhdist "
                f"{attrs['versions']['lhdist']}, and this release reads up to {FORMAT_VERSION}. "
                "Upgrade lhdist."
            )
        return dict(attrs)

    def attrs(self) -> dict[str, Any]:
        """Return the attributes, or raise InputError if there is no store."""
        attrs = self.peek()
        if attrs is None or attrs["status"] == CREATING:
            raise InputError(
                f"there is no store at {self.location}. "
                "Check the name, or make one with `lhdist run JOB --out STORE`."
            )
        return attrs

    def check_replaceable(self, members: list[str]) -> list[str]:
        """Return the present members, or raise InputError if these new ones can't replace them."""
        old = (self.peek() or {}).get("members", [])
        others = set(members).intersection(self.location.names()).difference(old)
        if clash := sorted(self.location.occupied(others)):
            raise InputError(
                f"{self.location} holds {', '.join(clash)}, which lhdist didn't write but would "
                "replace. Move it away, or name another store."
            )
        if old:
            self.check_can_delete()
        return old

    def begin(self, attrs: dict[str, Any], members: list[str]) -> None:
        """Replace any store here by an empty one. This can be repeated if it is interrupted."""
        old = self.check_replaceable(members)
        attrs = attrs | vars(StoreId.draw())
        self._write_attrs(attrs | {"members": sorted({*old, *members})}, CREATING)
        for name in set(old).intersection(self.location.names()):
            self.location.remove(name)
        self.location.remove(RECORDS)
        write_group(self.location / "lhdist", {})
        self._write_attrs(attrs | {"members": members}, CREATING)

    def begin_empty(self, attrs: dict[str, Any], members: list[str]) -> None:
        """Do as `begin` does, where there is known to be no file."""
        self._write_attrs(attrs | vars(StoreId.draw()) | {"members": members}, CREATING)
        write_group(self.location / "lhdist", {})

    def describe(self, attrs: dict[str, Any], status: str) -> None:
        """Replace the attributes of an existing store, but keep its identifier."""
        self._write_attrs(attrs | self._kept_id(read_attrs(self.location), status), status)

    def publish(self, changes: dict[str, Any], status: str, written: Files | None = None) -> None:
        """Update the attributes, and the consolidated metadata by which xarray opens the store.

        Members whose files have just been `written` are not read back.
        """
        stored = read_attrs(self.location)
        attrs = stored | changes | self._kept_id(stored, status)
        self._write_attrs(attrs, status, member_metadata(self.location, written or {}))

    def _kept_id(self, stored: dict[str, Any], status: str) -> dict[str, Any]:
        """Return the identifier that the store keeps, once it is known that it can change so."""
        if stored.get("status") == COMPLETE and status != COMPLETE:
            self.check_can_delete()  # its prices will have to be deleted
        own = StoreId.of(stored) if "store_id" in stored else StoreId.draw(records_without_id=True)
        return vars(own)

    def complete(self, prices: Files, changes: dict[str, Any]) -> None:
        """Write the encoded prices, and then mark the store as complete."""
        self.publish(changes, COMPLETE, self._replace("prices", prices))

    @property
    def draft(self) -> "Store":
        """The store inside this one in which its replacement is computed."""
        return Store(self.location / f"{_DRAFTS}/store")

    def adopt_draft(self) -> None:
        """Replace this store by its complete draft. This can be repeated if it is interrupted."""
        attrs = self.draft.attrs()
        self.begin(attrs, attrs["members"])
        for name in (*attrs["members"], RECORDS):
            self.draft.location.copy(name, self.location)
        self._write_attrs(attrs, COMPLETE, member_metadata(self.location, {}))
        self.discard_draft()

    def discard_draft(self) -> None:
        self.draft.location.remove("zarr.json")  # first, so that no part of it passes for a store
        self.location.remove(_DRAFTS)

    def scenario(self, number: int) -> "Store":
        """Return the store of one scenario of this sweep."""
        return Store(self.location / f"scenarios/{number}")

    def write_results(self, dataset: "xr.Dataset", group: str = "") -> None:
        """Replace a group by a small dataset, or put that in the root of a store just begun."""
        files = encode_dataset(dataset)
        if group:
            self._replace(group, files)
        else:
            self.location.write_all({name: files[name] for name in files if name != "zarr.json"})

    def _replace(self, group: str, files: Files) -> Files:
        self.location.remove(group)
        self.location.write_all(written := within(group, files))
        return written

    def read_results(self, *, lazy: bool = False) -> "xr.Dataset":
        """Read the arrays of the root group, as Dask arrays if `lazy`."""
        with self._undamaged(self.location):
            return open_dataset(self.location, lazy=lazy)

    def read_table(self, group: str) -> "xr.Dataset":
        """Read a small group, such as the prices, into memory."""
        with self._undamaged(self.location / group):
            return read_dataset(self.location / group)

    def _write_attrs(
        self, attrs: dict[str, Any], status: str, members: Documents | None = None
    ) -> None:
        own = {"format_version": FORMAT_VERSION, "status": status}
        write_group(self.location, attrs | own, members)

    def check_can_delete(self) -> None:
        """Raise InputError if files can't be deleted. Call it before changing the store."""
        probe = f"{LEASE}/probe"
        self.location.write(probe, b"probe")
        try:
            self.location.remove(probe)
            self.location.prune(LEASE)
        except PermissionError:
            raise InputError(
                f"files in {self.location} can't be deleted, so it can't be overwritten, extended "
                "or repaired. Get the permission to delete (on S3, s3:DeleteObject), or name "
                "another store."
            ) from None

    @contextmanager
    def _undamaged(self, group: Location) -> Iterator[None]:
        """Raise DamagedResults for repairable damage, and InputError for an unreachable store."""
        with self.location.explained(InputError):
            try:
                if absent := absent_variables(group):
                    raise FileNotFoundError(f"the data of {', '.join(absent)} is gone")
                yield
            except (ValueError, FileNotFoundError, NotADirectoryError, IsADirectoryError) as error:
                raise DamagedResults(
                    f"the results in {self.location} are damaged ({error}). "
                    f"Repair them with `lhdist verify {self.location.quoted} --repair`."
                ) from None
