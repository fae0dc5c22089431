"""A book's own columns in a result, and the comparison of its marks with the prices."""

import re

import numpy as np
import xarray as xr

from lhdist.engine.results import MONEY
from lhdist.job.own_columns import MARK, OwnColumns
from lhdist.job.simulation import GREEKS

_OWN = "a column of the book"
_TAKEN = re.compile(
    r"(total|group|exact|implied_vol|predicted|price|stderr|value|pnl|error|expected_shortfall"
    rf"|cash|{'|'.join(GREEKS)})(_.*)?|instrument|scenario|time|paths?|quantity|factors?|bucket"
    r"|position|terms|note|flag|bias|paid_today|expiry_date|tolerance_status|level|tenor|part"
    r"|spot|vol(_.*)?|rate|dividend|days|model|trades|change|unexplained|rho|hurst|v0|theta"
)


def with_own_columns(result: xr.Dataset, columns: OwnColumns) -> xr.Dataset:
    """Return a result with the columns along `instrument`, in place of any earlier ones.

    A name that results use for something else gets the prefix book_.
    """
    stale = [*own_names(result), MARK, "price_less_mark", "total_price_less_mark"]
    result, count = result.drop_vars(stale, errors="ignore"), result.sizes.get("instrument", 0)
    for name, values in columns.items():
        if name == MARK or len(values) > count:
            continue
        is_taken = name in result.variables or _TAKEN.fullmatch(name)
        padded = np.array([*values, *[""] * (count - len(values))], object)
        result.coords["book_" * bool(is_taken) + name] = "instrument", padded, {"long_name": _OWN}
    if MARK not in columns or "price" not in result or len(columns[MARK]) > count:
        return result
    marks = np.pad(columns[MARK], (0, count - len(columns[MARK])), constant_values=np.nan)
    result[MARK] = "instrument", marks, {"long_name": "the book's mark of one unit", "units": MONEY}
    gaps = result["price"] - result[MARK]
    total = (gaps * result["position"]).sum("instrument")
    result["price_less_mark"] = gaps.drop_attrs(deep=False).assign_attrs(units=MONEY)
    result["total_price_less_mark"] = total.drop_attrs(deep=False).assign_attrs(units=MONEY)
    return result


def own_names(result: xr.Dataset) -> list[str]:
    """Return the names of a result's text columns that come from its book."""
    return [str(k) for k, each in result.coords.items() if each.attrs.get("long_name") == _OWN]
