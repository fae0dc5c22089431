"""A chunk's completion record: written last, and the only proof that the chunk is whole."""

import io
import re
import zipfile
from dataclasses import dataclass, fields

import numpy as np

from lhdist.arrays import Floats, Ints

FOLDER = "lhdist/records"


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

    def to_bytes(self) -> bytes:
        buffer = io.BytesIO()
        np.savez(buffer, **vars(self))
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes) -> "Record | None":
        """None if the content is damaged, which the archive's checksums tell."""
        try:
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                members = (archive.read(f"{field.name}.npy") for field in fields(cls))
                return cls(*(np.load(io.BytesIO(member))[()] for member in members))
        except Exception:  # damage to an archive's headers raises errors of many kinds
            return None


def record_name(rows: range) -> str:
    """The paths are in the name, so that a short chunk's record never vouches for a longer one."""
    return f"{rows.start}-{rows.stop}.npz"


def record_rows(name: str) -> range | None:
    match = re.fullmatch(r"(\d+)-(\d+)\.npz", name)
    return range(*map(int, match.groups())) if match else None
