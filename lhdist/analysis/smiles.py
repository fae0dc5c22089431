"""Out-of-the-money options as a grid of expiries and strikes."""

import numpy as np
import xarray as xr

from lhdist.arrays import Floats
from lhdist.engine.diagnostics import flag_warnings
from lhdist.engine.prices import RARE

_SIMULATED = ["price", "stderr", "implied_vol", "implied_vol_stderr"]
_EXACT = ["exact", "exact_implied_vol"]
_ERRORS = ["error", "implied_vol_error", "error_in_stderrs"]


def expiry_axis(expiries: Floats) -> xr.Variable:
    return xr.Variable("expiry", expiries, {"long_name": "expiry", "units": "years"})


def smile_grid(
    table: xr.Dataset, units: str, strikes_given: bool
) -> tuple[xr.Dataset, list[str], list[str]]:
    """The grid, the warnings and the notes, from a table in which the strike changes fastest.

    A price that rests on too few paths draws a warning if its strike was asked for. If it wasn't,
    it is left out.
    """
    expiries, strikes = np.unique(table["expiry"]), np.unique(table["strike"])
    unwanted = (table["flag"] == RARE) & (not strikes_given)
    warnings = flag_warnings(table.isel(instrument=~unwanted.to_numpy()))
    note = (
        f"{int(unwanted.sum())} of the {unwanted.size} options rest on too few paths, "
        "and are left out."
    )
    table = table.assign(table[[*_SIMULATED, *_ERRORS]].where(~unwanted))
    grid = xr.Dataset(
        coords={
            "expiry": expiry_axis(expiries),
            "strike": ("strike", strikes, {"long_name": "strike", "units": units}),
        }
    )
    for name in ["type", *_SIMULATED, *_EXACT, *_ERRORS, "flag"]:
        values = table[name].to_numpy().reshape(expiries.size, strikes.size)
        grid[name] = (("expiry", "strike"), values, table[name].attrs)
    for name in ("price", "stderr", "exact", "error"):
        grid[name].attrs["units"] = units
    return grid, warnings, [note] * bool(unwanted.any())
