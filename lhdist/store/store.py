"""A store's root: what it says of itself, and what in its folder is lhdist's to delete."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from lhdist.errors import InputError
from lhdist.store.groups import (
    absent_variables,
    consolidate,
    open_dataset,
    read_table,
    write_group,
    write_table,
)
from lhdist.store.location import Location
from lhdist.store.records import FOLDER as RECORDS
from lhdist.table import Table

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1

CREATING, INCOMPLETE, COMPLETE = "creating", "incomplete", "complete"

_LITTER = {".DS_Store", "Thumbs.db"}


@dataclass(frozen=True)
class Store:
    """A run, a sweep of runs or a convergence study, as its attribute `kind` says.

    The attribute `members` names what lhdist put in the folder, before it is put there.
    """

    location: Location

    def peek(self) -> dict[str, Any] | None:
        """The attributes, or None where a store can be created. Anything else is an InputError."""
        with self.location.explained(InputError):
            names = set(self.location.names()) - _LITTER
            content = self.location.read("zarr.json") if "zarr.json" in names else None
            drafts = {name for name in names if name.startswith("zarr.json.")}
            if names - drafts <= {"lhdist"} and set(self.location.names("lhdist")) <= {"lease"}:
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
        attrs = self.peek()
        if attrs is None or attrs["status"] == CREATING:
            raise InputError(
                f"there is no store at {self.location}. "
                "Check the name, or make one with `lhdist run JOB --out STORE`."
            )
        return attrs

    def begin(self, attrs: dict[str, Any], members: list[str]) -> None:
        """Delete the store that is here, if any, and start another. A kill midway is harmless."""
        old = (self.peek() or {}).get("members", [])
        if clash := sorted(set(members).intersection(self.location.names()).difference(old)):
            raise InputError(
                f"{self.location} holds {', '.join(clash)}, which lhdist didn't write but would "
                "replace. Move it away, or name another store."
            )
        self.describe(attrs | {"members": sorted({*old, *members})}, CREATING)
        for name in set(old).intersection(self.location.names()):
            self.location.remove(name)
        self.location.remove(RECORDS)
        write_group(self.location / "lhdist", {})
        self.describe(attrs | {"members": members}, CREATING)

    def describe(self, attrs: dict[str, Any], status: str) -> None:
        write_group(self.location, attrs | {"format_version": FORMAT_VERSION, "status": status})

    def publish(self, changes: dict[str, Any], status: str) -> None:
        """Update the attributes, and the consolidated metadata by which xarray opens the store."""
        self.describe((self.peek() or {}) | changes, status)
        consolidate(self.location)

    def scenario(self, number: int) -> "Store":
        """The store of one scenario of this sweep."""
        return Store(self.location / f"scenarios/{number}")

    def write_results(self, table: Table, group: str = "") -> None:
        location = self.location / group if group else self.location
        if group:
            self.location.remove(group)
            write_group(location, table.attrs)
        write_table(location, table)

    def read_results(self, *, lazy: bool = False) -> "xr.Dataset":
        """The arrays at the root."""
        with self._undamaged(self.location):
            return open_dataset(self.location, lazy=lazy)

    def read_table(self, group: str) -> Table:
        with self._undamaged(self.location / group):
            return read_table(self.location / group)

    @contextmanager
    def _undamaged(self, group: Location) -> Iterator[None]:
        try:
            if absent := absent_variables(group):
                raise FileNotFoundError(f"the data of {', '.join(absent)} is gone")
            yield
        except (ValueError, OSError) as error:
            raise InputError(
                f"the results in {self.location} are damaged ({error}). "
                f"Mend them with `lhdist verify {self.location} --repair`."
            ) from None
