"""A chunk's record: its statistics, written last as the proof that the chunk is complete."""

import io
import re
import uuid
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from lhdist.arrays import Floats, Ints

FOLDER = "lhdist/records"


@dataclass(frozen=True)
class StoreId:
    """A random identifier that ties a store's records to its job.

    Extending a store keeps it, and overwriting draws another. Stores and records of early releases
    have none, which reads as "". Such a store gets one at its next write, and `records_without_id`
    then lets it accept its old records. Both fields are attributes of the store.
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
    """A chunk's statistics. Stores hold these fields by name.

    Each row of `sums` holds the estimators' sums over a range of blocks, and the same row of
    `spans` gives that range's first block and length. `events` counts the uses of each guard, as
    [time, guard]. `excess` is what flooring at zero added to a mean, as [block, floored quantity,
    time], and is kept only if the paths are. `sentinel_sums` belong to the options of the
    self-check, and `coarse_sums` to the coarse grid of a tolerance. Either may be empty.
    `version` is the `SUMS_VERSION` of the release that wrote the record, and 0 up to release 0.3.0.
    """

    spans: Ints
    sums: Floats
    events: Ints
    excess: Floats
    cpu_seconds: float
    sentinel_sums: Floats = field(default_factory=lambda: np.empty(0))
    coarse_sums: Floats = field(default_factory=lambda: np.empty(0))
    version: int = 0

    def to_bytes(self, owner: StoreId) -> bytes:
        buffer = io.BytesIO()
        np.savez(buffer, store_id=owner.store_id, **vars(self))
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes, owner: StoreId) -> "Record | None":
        """Return the record, or None if it is damaged or belongs to another store."""
        try:
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                members = {
                    name.removesuffix(".npy"): np.load(io.BytesIO(archive.read(name)))[()]
                    for name in archive.namelist()
                }
            record = cls(
                **{each.name: members[each.name] for each in fields(cls) if each.name in members}
            )
        except Exception:  # damage to an archive's headers raises errors of many kinds
            return None
        return record if owner.accepts(str(members.get("store_id", ""))) else None


def record_name(rows: range) -> str:
    """Name a record by its paths, so that a short chunk's record can't pass for a longer one's."""
    return f"{rows.start}-{rows.stop}.npz"


def record_rows(name: str) -> range | None:
    """Return the paths that a record's name stands for, or None for any other name."""
    match = re.fullmatch(r"(\d+)-(\d+)\.npz", name)
    return range(*map(int, match.groups())) if match else None
