"""The paths of a sweep's scenarios as one lazy array, for which no scenario is opened."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from lhdist.store.groups import array_metadata, zarr_store
from lhdist.store.location import Location

if TYPE_CHECKING:
    import dask.array


@dataclass(frozen=True)
class _Stack:
    """Zarr arrays of one shape, along a new first axis. Each is opened only when it is read."""

    folder: Location
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, key: tuple[Any, ...]) -> np.ndarray:
        import zarr

        numbers = np.arange(self.shape[0])[key[0]]
        block = np.empty_like(np.broadcast_to(np.empty((), self.dtype), self.shape)[key])
        for place, number in np.ndenumerate(numbers):
            store = zarr_store(self.folder / f"{number}/{self.name}", "r")
            block[place] = zarr.open_array(store, mode="r", zarr_format=3)[key[1:]]
        return block


def stacked(
    folder: Location, name: str, sizes: Sequence[int], first: "dask.array.Array"
) -> "dask.array.Array | None":
    """Stack the arrays `folder/NUMBER/name` along new axes, or return None if their shapes differ.

    `first` is the array of number 0, and `sizes` are those of the new axes.
    """
    import dask.array

    count = int(np.prod(sizes))
    others = (array_metadata(folder / f"{number}/{name}") for number in range(1, count))
    if any(tuple(json.loads(each)["shape"]) != first.shape for each in others):
        return None
    stack = _Stack(folder, name, (count, *first.shape), first.dtype)
    meta = np.empty((0,) * stack.ndim, first.dtype)
    flat = dask.array.from_array(stack, (1, *first.chunks), name=False, fancy=False, meta=meta)
    return flat.reshape((*sizes, *first.shape))
