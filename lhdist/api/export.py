"""Results in other forms: a pandas DataFrame of prices, and a netCDF file."""

import json
import os
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from lhdist.engine.book_columns import own_names
from lhdist.engine.results import unstack_buckets
from lhdist.errors import InputError

_LABELS = ("id", "type", "expiry", "expiry_date", "strike", "terms", "position")
_JSON_NAMES = "json_attributes"  # the attribute that lists those which are stored as JSON text


def price_frame(prices: xr.Dataset) -> pd.DataFrame:
    """Return a row for each instrument, in each scenario if the prices are those of a sweep."""
    if "instrument" not in prices.dims:
        prices = prices.expand_dims("instrument")
    prices = unstack_buckets(prices)
    dims = prices["price"].dims
    names = [name for name, values in prices.items() if values.dims == dims]
    names = [name for name in names if not str(name).startswith("total")]
    frame = prices[names].to_dataframe(dims).reset_index().drop(columns="instrument")
    labels = [name for name in _LABELS if name in frame]
    own = own_names(prices)
    others = [name for name in frame if name not in (*labels, *names, *own)]
    frame = frame[[*others, *labels, *names, *own]].rename(columns={"position": "quantity"})
    if "expiry_date" in frame:
        frame["expiry_date"] = pd.to_datetime(frame["expiry_date"], format="ISO8601")
    return frame.assign(value=frame["quantity"] * frame["price"])


def write_netcdf(result: xr.Dataset, path: Path, options: dict[str, Any]) -> None:
    """Write a result, with its nested attributes as JSON text, which netCDF can hold.

    The file is moved into place when it is complete, so a failure leaves an earlier file intact.
    """
    attrs = result.attrs
    nested = {key: json.dumps(value) for key, value in attrs.items() if not isinstance(value, str)}
    flat = result.drop_encoding().assign_attrs(nested | {_JSON_NAMES: " ".join(nested)})
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            flat.to_netcdf(Path(folder, "result.nc"), **options)
            os.replace(Path(folder, "result.nc"), path)
    except OSError as error:
        raise InputError(f"{path} can't be written: {error.strerror}. Give another name.") from None
    except (ValueError, OverflowError) as error:
        raise InputError(
            f"{path} can't be written: {error}. Without the netCDF4 package, xarray writes the "
            "more limited netCDF 3 format. Install netCDF4 if you don't have it."
        ) from None


def read_netcdf(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a file that `write_netcdf` wrote."""
    remedy = "Give a store, or a file that ds.lhdist.to_netcdf wrote."
    try:
        dataset = xr.open_dataset(path, decode_timedelta=False)
    except (OSError, ValueError, TypeError, IndexError) as error:
        raise InputError(f"{path} can't be read as netCDF: {error}. {remedy}") from None
    if _JSON_NAMES not in dataset.attrs:
        dataset.close()
        raise InputError(f"{path} is not an lhdist result. {remedy}")
    result = with_nested_attributes(dataset)
    result.set_close(dataset.close)
    return result


def with_nested_attributes(dataset: xr.Dataset) -> xr.Dataset:
    """Restore the attributes of a dataset from a netCDF file. Any other dataset is unchanged."""
    if _JSON_NAMES not in dataset.attrs:
        return dataset
    result = dataset.copy()
    for key in result.attrs.pop(_JSON_NAMES).split():
        result.attrs[key] = json.loads(result.attrs[key])
    result.encoding = {}  # its "source" would be taken for the name of a store
    return result
