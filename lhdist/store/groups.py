"""Zarr groups, and the small labelled datasets in them.

Zarr is imported where it is used, because that is slow, and many commands need no store.
"""

import json
import math
import warnings
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from lhdist.store.location import FRESH_LISTINGS, Location

if TYPE_CHECKING:
    import xarray as xr
    from zarr.abc.store import Store as ZarrStore


def zarr_store(location: Location, mode: Literal["r", "a"] = "a") -> "ZarrStore":
    from zarr.storage import FsspecStore, LocalStore

    if location.is_local:
        return LocalStore(location.url, read_only=mode == "r")
    return FsspecStore.from_url(location.url, dict(FRESH_LISTINGS), read_only=mode == "r")


def write_group(location: Location, attrs: dict[str, Any]) -> None:
    """Create a group, or replace its attributes, in one atomic write."""
    document = {"zarr_format": 3, "node_type": "group", "attributes": attrs}
    location.write("zarr.json", json.dumps(document, allow_nan=False).encode())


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


def write_variable(
    location: Location, dims: tuple[Any, ...], values: np.ndarray, attrs: dict[str, Any]
) -> None:
    """Write a small array as one file, in a form that xarray opens without a warning."""
    import zarr
    from zarr.codecs import Crc32cCodec

    is_text = values.dtype.kind in "OUT"
    location.remove("")  # Zarr's own `overwrite` would expand wildcards in a URL
    array = zarr.create_array(
        zarr_store(location),
        shape=values.shape,
        chunks=tuple(max(length, 1) for length in values.shape),
        dtype=str if is_text else values.dtype,
        fill_value=np.nan if values.dtype.kind == "f" else None,
        compressors=Crc32cCodec(),
        chunk_key_encoding={"name": "default", "separator": "."},
        dimension_names=dims,
        attributes=attrs,
        config={"write_empty_chunks": True},
    )
    array[...] = values


def write_dataset(location: Location, dataset: "xr.Dataset") -> None:
    """Write each variable of a small dataset as one file with a checksum."""
    labels = {str(name): set(each.dims) for name, each in dataset.coords.items()}
    for name, variable in dataset.variables.items():
        own = [key for key in labels if key not in dataset.dims and labels[key] <= {*variable.dims}]
        named = {"coordinates": " ".join(own)} if own and name in dataset.data_vars else {}
        write_variable(location / str(name), variable.dims, variable.values, variable.attrs | named)


def read_dataset(location: Location) -> "xr.Dataset":
    """Read what `write_dataset` wrote, with the variables in the order of their names."""
    import xarray as xr
    import zarr

    group = zarr.open_group(zarr_store(location, "r"), mode="r", zarr_format=3)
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


def consolidate(location: Location) -> None:
    """Write the consolidated metadata, through which xarray opens a store by default."""
    import zarr

    # Python writes indented JSON slowly, and the attributes hold the whole book.
    with warnings.catch_warnings(), zarr.config.set({"json_indent": None}):
        # Zarr warns that format 3 doesn't specify this yet, and that the records aren't arrays.
        warnings.filterwarnings("ignore", "Consolidated metadata|Object at")
        zarr.consolidate_metadata(zarr_store(location), zarr_format=3)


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
