"""A faster start for the `run` and `exact` commands. This module must not import anything slow."""

import gc
import importlib.util
import sys
from types import ModuleType

import lhdist

xarray_has_dask = True
"""Whether stored paths can be opened lazily. The two commands print none, so they do without."""


def start_worker_early(scheduler: str | None, cluster: str | None) -> None:
    """Do nothing, since only the job tells whether workers are needed."""


def import_function(name: str) -> None:
    """Import a public function, and spare the garbage collector the objects that this creates."""
    gc.disable()
    try:
        if sys.modules.keys().isdisjoint(("xarray", "dask")):
            _import_xarray_without_dask()
        getattr(lhdist, name)
    finally:
        gc.freeze()
        gc.enable()


def _import_xarray_without_dask() -> None:
    """Have xarray take Dask to be absent. Otherwise its first array imports `dask.array`."""
    global xarray_has_dask
    xarray_has_dask = False
    sys.modules["dask"] = None  # type: ignore[assignment]
    try:
        import xarray

        xarray.DataArray(0.0)
    finally:
        del sys.modules["dask"]


def defer_numpy_tools(numpy: ModuleType) -> None:
    """Load NumPy's Fortran wrapper and its test helpers only if they are used.

    SciPy reads every attribute of NumPy as it is imported, which would load both.
    """
    for name in ("f2py", "testing"):
        spec = importlib.util.find_spec(f"numpy.{name}")
        if spec and spec.loader and spec.name not in sys.modules:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, name, module)
