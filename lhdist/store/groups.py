"""Zarr groups, and the small labelled datasets in them.

Files are encoded in memory and written apart, so that a worker can encode what the client writes.
Zarr is imported where it is used, because that is slow, and many commands need no store.
"""

import json
import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from lhdist.store.location import FRESH_LISTINGS, Location

if TYPE_CHECKING:
    import xarray as xr
    from zarr.abc.store import Store as ZarrStore

Files = Mapping[str, bytes]
"""The content of each file, by its path within a group."""

Documents = dict[str, dict[str, Any]]
"""The metadata of each array and group within a group, by its path."""

_CONSOLIDATED = "consolidated_metadata"


def zarr_store(location: Location, mode: Literal["r", "a"] = "a") -> "ZarrStore":
    from zarr.storage import FsspecStore, LocalStore

    if location.is_local:
        return LocalStore(location.url, read_only=mode == "r")
    return FsspecStore.from_url(location.url, dict(FRESH_LISTINGS), read_only=mode == "r")


def write_group(
    location: Location, attrs: dict[str, Any], members: Documents | None = None
) -> None:
    """Create a group, or replace its attributes, in one atomic write.

    The `members` become its consolidated metadata, through which xarray opens a store by default.
    """
    content = encode_group(attrs)
    if members is not None:  # The attributes of a user's own array may hold NaN, unlike ours.
        content = json.dumps(json.loads(content) | _consolidated(members)).encode()
    location.write("zarr.json", content)


def encode_group(attrs: dict[str, Any]) -> bytes:
    document = {"zarr_format": 3, "node_type": "group", "attributes": attrs}
    return json.dumps(document, allow_nan=False).encode()


def within(folder: str, files: Files) -> dict[str, bytes]:
    return {f"{folder}/{name}": content for name, content in files.items()}


def read_attrs(location: Location) -> dict[str, Any]:
    """Return a group's attributes, which are empty if there is no group."""
    return dict(json.loads(location.read("zarr.json") or b"{}").get("attributes", {}))


def array_metadata(array: Location) -> bytes:
    content = array.read("zarr.json") or b"{}"
    if "shape" not in json.loads(content):
        raise FileNotFoundError(f"{array}/zarr.json is missing or damaged")
    return content


def set_length(array: Location, length: int) -> None:
    """Resize an array's first dimension, and delete nothing.

    Zarr's own `resize` deletes files, and would expand wildcards in a URL as it did so.
    """
    metadata = json.loads(array_metadata(array))
    if metadata["shape"][0] != length:
        metadata["shape"][0] = length
        array.write("zarr.json", json.dumps(metadata).encode())


def encode_rows(metadata: bytes, rows: range, column: int, values: np.ndarray) -> dict[str, bytes]:
    """Return the files, by name, that hold `values` [row, time] in one column of an array.

    The rows may lie beyond the array's end, since it is resized only once they are all there.
    """
    import zarr
    from zarr.buffer.cpu import Buffer
    from zarr.storage import MemoryStore

    document = json.loads(metadata)
    document["shape"][0] = rows.stop
    files: dict[str, Any] = {"zarr.json": Buffer.from_bytes(json.dumps(document).encode())}
    array = zarr.open_array(MemoryStore(files), mode="r+", zarr_format=3)
    array = array.with_config({"write_empty_chunks": True, "order": "F"})
    array[rows.start : rows.stop, :, column : column + 1] = values[..., None]
    return {name: file.to_bytes() for name, file in files.items() if name != "zarr.json"}


def encode_array(values: np.ndarray | None = None, **options: Any) -> Files:
    """Return the files of a new array, which has only its metadata unless `values` are given."""
    import zarr
    from zarr.codecs import Crc32cCodec
    from zarr.storage import MemoryStore

    files: dict[str, Any] = {}
    array = zarr.create_array(
        MemoryStore(files),
        compressors=Crc32cCodec(),  # a checksum only: random numbers barely compress
        chunk_key_encoding={"name": "default", "separator": "."},
        config={"write_empty_chunks": True},
        **options,
    )
    if values is not None:
        array[...] = values
    return {name: file.to_bytes() for name, file in files.items()}


def encode_variable(dims: tuple[Any, ...], values: np.ndarray, attrs: dict[str, Any]) -> Files:
    """Encode a small array in one piece, in a form that xarray opens without a warning."""
    return encode_array(
        values,
        shape=values.shape,
        chunks=tuple(max(length, 1) for length in values.shape),
        dtype=str if values.dtype.kind in "OUT" else values.dtype,
        fill_value=np.nan if values.dtype.kind == "f" else None,
        dimension_names=dims,
        attributes=attrs,
    )


def encode_dataset(dataset: "xr.Dataset") -> Files:
    """Return the files of a group that holds a small dataset."""
    files = {"zarr.json": encode_group(dataset.attrs)}
    labels = {str(name): set(each.dims) for name, each in dataset.coords.items()}
    for name, variable in dataset.variables.items():
        own = [key for key in labels if key not in dataset.dims and labels[key] <= {*variable.dims}]
        named = {"coordinates": " ".join(own)} if own and name in dataset.data_vars else {}
        encoded = encode_variable(variable.dims, variable.values, variable.attrs | named)
        files |= within(str(name), encoded)
    return files


def read_dataset(source: Location | Files) -> "xr.Dataset":
    """Read what `encode_dataset` made, with the variables in the order of their names."""
    import xarray as xr
    import zarr
    from zarr.buffer.cpu import Buffer
    from zarr.storage import MemoryStore

    if isinstance(source, Location):
        store = zarr_store(source, "r")
    else:
        files: dict[str, Any] = {name: Buffer.from_bytes(each) for name, each in source.items()}
        store = MemoryStore(files, read_only=True)
    group = zarr.open_group(store, mode="r", zarr_format=3)
    variables, labels = {}, set()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Object at")  # an empty folder that a server still lists
        arrays = sorted(group.arrays())
    for name, array in arrays:
        attrs, values = dict(array.attrs), np.asarray(array[...])
        dims = tuple(map(str, array.metadata.dimension_names or ()))  # type: ignore[union-attr]
        labels |= set(str(attrs.pop("coordinates", "")).split())
        if values.dtype.kind == "T":
            values = values.astype(object)  # xarray can't mask NumPy's strings
        variables[name] = dims, values, attrs
    return xr.Dataset(variables).set_coords(labels & set(variables))


def member_metadata(location: Location, written: Files) -> Documents:
    """Return the metadata of all that a group holds, given some members that were just `written`.

    Zarr's own consolidation reads every array of every scenario of a sweep. This takes a subgroup's
    consolidated metadata where there is any, since each change to a store renews or drops it.
    """
    suffix = "/zarr.json"
    known = {
        name.removesuffix(suffix): json.loads(content)
        for name, content in written.items()
        if name.endswith(suffix)
    }
    return known | dict(_members(location, set(location.names()) - known.keys()))


def _members(location: Location, names: set[str]) -> Iterator[tuple[str, dict[str, Any]]]:
    for name in names - {"zarr.json"}:
        with suppress(ValueError, IsADirectoryError):  # it is no array or group
            document = json.loads(location.read(f"{name}/zarr.json") or b"")
            yield name, document
            if document.get("node_type") == "group" and name != "lhdist":
                listed = document.get(_CONSOLIDATED)
                inner = listed["metadata"] if listed else member_metadata(location / name, {})
                yield from ((f"{name}/{path}", each) for path, each in inner.items())


def _consolidated(members: Documents) -> dict[str, Any]:
    """Return the entry in Zarr's form: flat, ordered by depth, and with emptied subgroups."""
    metadata = {
        path: members[path]
        | (_consolidated({}) if members[path].get("node_type") == "group" else {})
        for path in sorted(members, key=lambda path: (path.count("/"), path))
    }
    return {_CONSOLIDATED: {"kind": "inline", "must_understand": False, "metadata": metadata}}


def absent_variables(location: Location) -> list[str]:
    """List a group's small arrays that lack their data, which Zarr would read as fill values."""
    names = set(location.names()) - {"zarr.json", "lhdist", "paths", "factors"}
    bare = (name for name in sorted(names) if location.names(name) == ["zarr.json"])
    return [name for name in bare if _size(location / name)]


def _size(array: Location) -> int:
    return math.prod(json.loads(array.read("zarr.json") or b"").get("shape", [0]))


def open_dataset(location: Location, *, lazy: bool = False) -> "xr.Dataset":
    """Open a group's arrays without its consolidated metadata, as Dask arrays if `lazy`."""
    import xarray as xr

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Object at")
        dataset = xr.open_dataset(
            zarr_store(location, "r"),  # type: ignore[arg-type]
            engine="zarr",
            consolidated=False,
            zarr_format=3,
            chunks={} if lazy else None,
        )
    return dataset if lazy else dataset.load()
