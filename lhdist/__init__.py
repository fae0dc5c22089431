"""Dask-distributed Monte Carlo for the lifted Heston model.

The names in `__all__` are the public API. Each is imported when it is first used, so that the
command line starts quickly and a worker loads only what its task needs.
"""

import importlib
from typing import TYPE_CHECKING, Any

from lhdist._import_hook import when_imported
from lhdist.errors import AccuracyWarning, InputError, RunError
from lhdist.version import __version__

if TYPE_CHECKING:
    from lhdist.api.calibration import calibrate
    from lhdist.api.convergence import converge
    from lhdist.api.exact_prices import exact
    from lhdist.api.jobs import init, run
    from lhdist.api.risk import explain, scenarios
    from lhdist.api.stores import info, open, price, report, verify, vix
    from lhdist.instruments.custom import CustomPayoff
    from lhdist.instruments.paths import Paths

__all__ = [
    "AccuracyWarning",
    "CustomPayoff",
    "InputError",
    "Paths",
    "RunError",
    "__version__",
    "calibrate",
    "converge",
    "exact",
    "explain",
    "info",
    "init",
    "open",
    "price",
    "report",
    "run",
    "scenarios",
    "verify",
    "vix",
]

_HOMES = {
    "CustomPayoff": "instruments.custom",
    "Paths": "instruments.paths",
    "calibrate": "api.calibration",
    "converge": "api.convergence",
    "exact": "api.exact_prices",
    "explain": "api.risk",
    "info": "api.stores",
    "init": "api.jobs",
    "open": "api.stores",
    "price": "api.stores",
    "report": "api.stores",
    "run": "api.jobs",
    "scenarios": "api.risk",
    "verify": "api.stores",
    "vix": "api.stores",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'lhdist' has no attribute {name!r}")
    return getattr(importlib.import_module(f"lhdist.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__


def _add_accessor(xarray: Any) -> None:
    """Give datasets their `lhdist` attribute, unless an earlier import of lhdist has done so."""

    def accessor(dataset: Any) -> Any:
        return importlib.import_module("lhdist.api.accessor").Accessor(dataset)

    if not hasattr(xarray.Dataset, "lhdist"):
        xarray.register_dataset_accessor("lhdist")(accessor)


when_imported("xarray", _add_accessor)
