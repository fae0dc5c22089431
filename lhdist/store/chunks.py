"""Writing, finding and reading the chunks of one run."""

import re
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import TYPE_CHECKING

import numpy as np

from lhdist.arrays import Bools, Floats, Ints
from lhdist.errors import InputError, RunError
from lhdist.store import records
from lhdist.store.groups import (
    Files,
    array_metadata,
    encode_array,
    encode_rows,
    encode_variable,
    read_attrs,
    set_length,
    within,
    zarr_store,
)
from lhdist.store.layout import LONG_NAMES, TIME_ATTRS, Layout
from lhdist.store.location import Location, as_os_errors
from lhdist.store.records import Record, StoreId, record_name, record_rows

if TYPE_CHECKING:
    import zarr

MEMBERS = [*LONG_NAMES, "time", "quantity", "factor", "prices"]
"""The names that a run writes at the root of its store."""


class DamagedChunk(RunError):
    """A chunk that should be there is missing, or fails its checksum."""


@dataclass(frozen=True)
class Chunks:
    """The chunks of one run in its store.

    A chunk's arrays are indexed [quantity or factor, time, path], in memory as in its files. Only
    records that belong to `owner` are accepted. If `owner` is None, it is read from the store each
    time it is needed.
    """

    location: Location
    layout: Layout
    owner: StoreId | None = None

    def create(self) -> Files:
        """Create the empty arrays and their coordinates, and return the files."""
        self.location.write_all(files := _empty_arrays(self.layout))
        return files

    def write_labels(self) -> None:
        for name, files in _labels(self.layout).items():
            self.location.remove(name)
            (self.location / name).write_all(files)

    def fit(self) -> None:
        """Resize the arrays to the layout, and delete files left by killed or longer runs."""
        for name in self.layout.arrays:
            set_length(self.location / name, self.layout.paths)
        self.tidy()

    def tidy(self, *others: Layout) -> None:
        """Delete temporary files, and those of chunks in neither this layout nor `others`."""
        with suppress(PermissionError):  # stale files waste space, but nothing reads them
            for folder in (records.FOLDER, *self.layout.arrays):
                for name in self.location.names(folder):
                    if all(_is_stale(name, layout) for layout in (self.layout, *others)):
                        self.location.remove(f"{folder}/{name}")

    def write(
        self,
        chunk: int,
        arrays: Mapping[str, np.ndarray],
        record: Record,
        guard: Callable[[], None] = lambda: None,
    ) -> None:
        """Write a chunk's arrays, and then the record that marks the chunk as complete.

        `guard` raises if this process may no longer write. See `Location.write_guarded`.
        """
        rows, write = self.layout.rows(chunk), partial(self.location.write_guarded, guard=guard)
        guard()
        for name, values in arrays.items():
            for column, plane in enumerate(values):  # all at once would take more memory
                files = encode_rows(self._metadata[name], rows, column, plane.T)
                for file, content in files.items():
                    write(f"{name}/{file}", content)
        write(self._record_file(chunk), record.to_bytes(self._owner()))

    def check_visible(self) -> None:
        """Raise RunError on a worker that doesn't see the store."""
        if self.location.read("zarr.json") is None:
            raise RunError(
                f"there is no store at {self.location} on this worker. Use a file system that all "
                "the workers share, or a URL such as s3://bucket/run.zarr."
            )

    def record(self, chunk: int) -> Record | None:
        """Return a chunk's record, or None if it is missing, damaged or from another job."""
        content = self.location.read(self._record_file(chunk))
        return None if content is None else Record.from_bytes(content, self._owner())

    def finished(self) -> Bools:
        """Return, for each chunk, whether its record and all its files exist."""
        layout, chunks = self.layout, range(self.layout.chunks)
        names = self._names(records.FOLDER)
        finished = np.fromiter((record_name(layout.rows(i)) in names for i in chunks), bool)
        for array in layout.arrays:
            names = self._names(array)
            finished &= np.fromiter(
                (names.issuperset(layout.files(array, i)) for i in chunks), bool
            )
        return finished

    def reach(self) -> int:
        """Return the number of paths up to the end of the last chunk that has a record."""
        recorded = map(record_rows, self._names(records.FOLDER))
        return max((rows.stop for rows in recorded if rows), default=0)

    def read(self, chunk: int, quantities: Collection[str], times: Ints) -> dict[str, Floats]:
        """Read each quantity as [time, path]. `times` are indices into the stored times."""
        array, stored = self._open("paths"), self.layout.quantities
        return {name: self._read(array, chunk, times, stored.index(name)) for name in quantities}

    def combine_factors(self, chunk: int, loadings: Floats, times: Ints) -> Floats:
        """Return Σ loading_n U_n as [time, path], reading one factor at a time."""
        array = self._open("factors")
        parts = (load * self._read(array, chunk, times, n) for n, load in enumerate(loadings))
        return sum(parts, np.zeros(()))

    def is_sound(self, chunk: int) -> bool:
        """Return whether all of a chunk's files and its record pass their checksums."""
        times = np.arange(len(self.layout.times))
        try:
            for name, (_, width) in self.layout.arrays.items():
                array = self._open(name)
                for column in range(width):
                    self._read(array, chunk, times, column)
        except DamagedChunk:
            return False
        return self.record(chunk) is not None

    def discard(self, chunk: int) -> None:
        """Delete a chunk, starting with its record so that it stops counting as complete."""
        self.location.remove(self._record_file(chunk))
        for array in self.layout.arrays:
            for name in self.layout.files(array, chunk):
                self.location.remove(f"{array}/{name}")

    def damaged(self, chunk: int) -> DamagedChunk:
        """Return the error to raise for a chunk that can't be read."""
        return DamagedChunk(
            f"chunk {chunk} of {self.location} is missing, corrupt or another job's. "
            f"Recompute it with `lhdist verify {self.location.quoted} --repair`."
        )

    def _read(self, array: "zarr.Array", chunk: int, times: Ints, column: int) -> Floats:
        rows, array = self.layout.rows(chunk), array.with_config({"order": "F"})
        consecutive = times.size and (np.diff(times) == 1).all()  # Zarr reads a slice much faster.
        wanted = slice(int(times[0]), int(times[-1]) + 1) if consecutive else times
        try:
            with as_os_errors():
                values = array.oindex[rows.start : rows.stop, wanted, column]
        except (ValueError, RuntimeError):
            raise self.damaged(chunk) from None
        if np.isnan(values).any():  # NaN is the fill value of a missing file
            raise self.damaged(chunk)
        return np.ascontiguousarray(np.transpose(values), float)

    @cached_property
    def _metadata(self) -> dict[str, bytes]:
        return {name: array_metadata(self.location / name) for name in self.layout.arrays}

    def _owner(self) -> StoreId:
        return self.owner or StoreId.of(read_attrs(self.location))

    def _names(self, folder: str) -> set[str]:
        with self.location.explained(InputError):
            return set(self.location.names(folder))

    def _record_file(self, chunk: int) -> str:
        return f"{records.FOLDER}/{record_name(self.layout.rows(chunk))}"

    def _open(self, name: str) -> "zarr.Array":
        import zarr

        with as_os_errors():
            return zarr.open_array(zarr_store(self.location / name, "r"), mode="r", zarr_format=3)


def _labels(layout: Layout) -> dict[str, Files]:
    labels = {"time": encode_variable(("time",), np.array(layout.times), TIME_ATTRS)}
    dims = [dim for dim, _ in layout.arrays.values()]
    return labels | {dim: encode_variable((dim,), layout.labels(dim), {}) for dim in dims}


@lru_cache(maxsize=4)  # A sweep's scenarios share their layout.
def _empty_arrays(layout: Layout) -> Files:
    from zarr.codecs import TransposeCodec

    members = _labels(layout)
    for name, (dim, width) in layout.arrays.items():
        members[name] = encode_array(
            shape=(layout.paths, len(layout.times), width),
            chunks=layout.file_shape,
            dtype=layout.dtype,
            fill_value=np.nan,
            filters=TransposeCodec(order=(2, 1, 0)),
            dimension_names=("path", "time", dim),
            attributes={"long_name": LONG_NAMES[name]},
        )
    return {
        path: content for name in members for path, content in within(name, members[name]).items()
    }


def _is_stale(name: str, layout: Layout) -> bool:
    """Return whether a file is temporary, or belongs to no chunk of the layout."""
    if rows := record_rows(name):
        return rows != layout.rows(rows.start // layout.chunk_paths)
    if match := re.fullmatch(r"c\.(\d+)\.\d+\.\d+", name):
        return int(match[1]) >= layout.chunks
    return name.endswith(".partial")
