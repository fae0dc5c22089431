"""The shape of a run's arrays, and how they are cut into files."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

LONG_NAMES = {"paths": "simulated paths", "factors": "variance factors U"}
TIME_ATTRS = {"long_name": "time", "units": "years"}

_FILE_BYTES = 16 * 2**20


@dataclass(frozen=True)
class Layout:
    """The number of paths, their division into chunks, and the values that are kept of each.

    A run that keeps no paths has no `quantities` and 0 `factors`. Stores hold these fields by name.
    """

    paths: int
    chunk_paths: int
    times: tuple[float, ...]
    quantities: tuple[str, ...]
    factors: int
    dtype: str

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Layout":
        lists: dict[str, Any] = {key: tuple(fields[key]) for key in ("times", "quantities")}
        return cls(**fields | lists)

    @property
    def chunks(self) -> int:
        return -(-self.paths // self.chunk_paths)

    @property
    def has_x_and_z(self) -> bool:
        """Whether the paths keep the two quantities on which variance reduction rests."""
        return {"integrated_variance", "driver"} <= set(self.quantities)

    def rows(self, chunk: int) -> range:
        """Return the indices of a chunk's paths. The last chunk may be short."""
        return range(chunk * self.chunk_paths, min((chunk + 1) * self.chunk_paths, self.paths))

    @property
    def arrays(self) -> dict[str, tuple[str, int]]:
        """The name and length of each array's last dimension, which follows path and time."""
        arrays = {"paths": ("quantity", len(self.quantities)), "factors": ("factor", self.factors)}
        return {name: last for name, last in arrays.items() if last[1]}

    def labels(self, dimension: str) -> np.ndarray:
        """Return the names of the quantities, or the numbers of the factors from 1."""
        return np.array(self.quantities) if dimension == "quantity" else np.arange(self.factors) + 1

    @property
    def bytes_per_path(self) -> int:
        width = len(self.quantities) + self.factors
        return width * len(self.times) * np.dtype(self.dtype).itemsize

    @property
    def file_shape(self) -> tuple[int, int, int]:
        """The shape of a file: one chunk's paths, as many times as fit, and one quantity."""
        size = self.chunk_paths * len(self.times) * np.dtype(self.dtype).itemsize
        return self.chunk_paths, math.ceil(len(self.times) / math.ceil(size / _FILE_BYTES)), 1

    def files(self, array: str, chunk: int) -> Iterator[str]:
        """Yield the names of a chunk's files in an array's folder."""
        for slab in range(math.ceil(len(self.times) / self.file_shape[1])):
            for column in range(self.arrays[array][1]):
                yield f"c.{chunk}.{slab}.{column}"
