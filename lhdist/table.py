"""Labelled arrays without xarray, whose import would take a third of a small run's time."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    import xarray as xr


class Column(NamedTuple):
    """A variable, in the form that xarray takes."""

    dims: tuple[str, ...]
    data: np.ndarray
    attrs: dict[str, Any]


@dataclass
class Table:
    """The parts of a Dataset, under the same names, so that code which only reads takes either."""

    data_vars: dict[str, Column] = field(default_factory=dict)
    coords: dict[str, Column] = field(default_factory=dict)
    attrs: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, dataset: "xr.Dataset") -> "Table":
        def columns(arrays: Mapping[Any, Any]) -> dict[str, Column]:
            return {name: Column(each.dims, each.data, each.attrs) for name, each in arrays.items()}

        return cls(columns(dataset.data_vars), columns(dataset.coords), dataset.attrs)

    def to_dataset(self) -> "xr.Dataset":
        import xarray as xr

        return xr.Dataset(self.data_vars, self.coords, self.attrs)

    def __getitem__(self, name: str) -> Column:
        return self.data_vars[name] if name in self.data_vars else self.coords[name]
