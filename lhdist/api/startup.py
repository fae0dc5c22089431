"""A faster start for the `run` and `exact` commands. This module must not import anything slow."""

import gc
import importlib.util
import sys
from types import ModuleType

import lhdist


def start_worker_early(scheduler: str | None, cluster: str | None) -> None:
    """Start the first local worker now, unless the run names a scheduler or a cluster file.

    Call this before `lhdist.run` is first used, so that the worker's imports and the client's
    imports happen at the same time.
    """
    if scheduler is None and cluster is None:
        from lhdist.runtime.local import warm_up

        warm_up("lhdist.engine.task")


def import_function(name: str) -> None:
    """Import a public function, and spare the garbage collector the objects that this creates."""
    gc.disable()
    try:
        getattr(lhdist, name)
    finally:
        gc.freeze()
        gc.enable()


def hide_dask() -> None:
    """Make Dask look absent for the rest of this process, which must have no use for it.

    Otherwise xarray imports `dask.array` as it makes its first array, only to check a type.
    """
    sys.modules.setdefault("dask", None)  # type: ignore[arg-type]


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
