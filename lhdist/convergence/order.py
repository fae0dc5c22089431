"""The order of convergence, fitted where the error stands above the noise."""

import numpy as np
import xarray as xr

from lhdist.arrays import Floats


def with_orders(table: xr.Dataset) -> xr.Dataset:
    """The runs behind an extrapolation are left out: their errors have order 1 by construction."""
    clear = (abs(table["error"]) > table["noise_floor"]) & ~table["in_reference"]
    order, stderr = xr.apply_ufunc(
        fit_order,
        table["target_step"],
        table["error"].where(clear),
        table["error_stderr"],
        input_core_dims=[["steps"]] * 3,
        output_core_dims=[[], []],
        vectorize=True,
    )
    return table.assign(order=order, order_stderr=stderr)


def fit_order(step: Floats, error: Floats, noise: Floats) -> tuple[float, float]:
    """The slope of log |error| in log step, after the last change of sign, and its standard error.

    The steps fall, and errors to ignore are NaN. Both results are NaN without two distinct steps.
    """
    kept = np.flatnonzero(np.isfinite(error))
    kept = np.split(kept, np.flatnonzero(np.diff(np.sign(error[kept]))) + 1)[-1]
    if np.unique(step[kept]).size < 2:
        return np.nan, np.nan
    x, y = np.log(step[kept]), np.log(abs(error[kept]))
    x, y = x - x.mean(), y - y.mean()
    slope = x @ y / (x @ x)
    scatter = np.square(y - slope * x).sum() / max(kept.size - 2, 1)
    variances = np.maximum(np.square(noise[kept] / error[kept]), scatter)
    return slope, np.sqrt(x**2 @ variances) / (x @ x)
