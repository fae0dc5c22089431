"""A chunk's completion record: written last, and the only proof that the chunk is whole."""

import io
import re
import uuid
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from lhdist.arrays import Floats, Ints

FOLDER = "lhdist/records"


@dataclass(frozen=True)
class StoreId:
    """What ties a record to its job: a random text, drawn when the store is begun.

    Extending a store keeps it, and overwriting draws another. Stores and records of early releases
    have none, which reads as "". Such a store gets one when it is next written to, and goes on
    taking its `records_without_id`. Both fields are attributes of the store.
    """

    store_id: str
    records_without_id: bool

    @classmethod
    def draw(cls, *, records_without_id: bool = False) -> "StoreId":
        return cls(uuid.uuid4().hex, records_without_id)

    @classmethod
    def of(cls, attrs: Mapping[str, Any]) -> "StoreId":
        return cls(attrs.get("store_id", ""), attrs.get("records_without_id", True))

    def accepts(self, recorded_id: str) -> bool:
        return recorded_id == self.store_id if recorded_id else self.records_without_id


@dataclass(frozen=True, eq=False)
class Record:
    """A chunk's statistics.

    `sums` [node, sum] belong to the runs of blocks in `spans` [node, (start, width)]. `events` is
    [time, event], and `excess` [block, floored quantity, time] is kept along with stored paths.
    """

    spans: Ints
    sums: Floats
    events: Ints
    excess: Floats
    cpu_seconds: float

    def to_bytes(self, owner: StoreId) -> bytes:
        buffer = io.BytesIO()
        np.savez(buffer, store_id=owner.store_id, **vars(self))
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes, owner: StoreId) -> "Record | None":
        """None if the record is another store's, or damaged, which the archive's checksums tell."""
        try:
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                members = {
                    name.removesuffix(".npy"): np.load(io.BytesIO(archive.read(name)))[()]
                    for name in archive.namelist()
                }
            record = cls(*(members[field.name] for field in fields(cls)))
        except Exception:  # damage to an archive's headers raises errors of many kinds
            return None
        return record if owner.accepts(str(members.get("store_id", ""))) else None


def record_name(rows: range) -> str:
    """The paths are in the name, so that a short chunk's record never vouches for a longer one."""
    return f"{rows.start}-{rows.stop}.npz"


def record_rows(name: str) -> range | None:
    match = re.fullmatch(r"(\d+)-(\d+)\.npz", name)
    return range(*map(int, match.groups())) if match else None
