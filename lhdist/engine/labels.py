"""The names by which a message calls a result's rows."""

import numpy as np
import xarray as xr


def name_rows(prices: xr.Dataset, chosen: np.ndarray) -> str:
    """Return a text such as "2 of 9 prices (first: smile, call, expiry 1, strike 200)"."""
    return (
        f"{chosen.sum():,} of {chosen.size:,} prices (first: {name_row(prices, chosen.argmax())})"
    )


def name_row(prices: xr.Dataset, index: int | np.intp) -> str:
    """Return a text such as "smile, call, expiry 1, strike 200"."""
    row = {key: prices[key].data[index] for key in ("id", "type", "expiry", "strike")}
    names = dict.fromkeys([row.pop("id"), row.pop("type")])
    terms = {key: f"{value:.6g}" for key, value in row.items() if not np.isnan(value)}
    if "expiry_date" in prices.coords and (day := prices["expiry_date"].data[index]):
        terms["expiry"] = day
    return ", ".join([*names, *(f"{key} {text}" for key, text in terms.items())])
