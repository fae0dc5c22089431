"""The report's section on the job's own book: prices, exact prices and Greeks."""

import numpy as np
import xarray as xr

from lhdist.analysis.exact_comparison import with_some_exact
from lhdist.analysis.scan import FEW_TIMES
from lhdist.analysis.source import dates_at
from lhdist.engine.results import MONEY, describe_terms, unstack_buckets, with_expiry_dates
from lhdist.estimators.book import VIX_OPTIONS
from lhdist.job.spec import Job
from lhdist.reporting import plots
from lhdist.reporting.elements import MOST_OPEN_ROWS, ROUNDING, HtmlSection

_MAX_ROWS, _MAX_FOLDED_TABLES = 50_000, 100
_GREEKS_PER_TABLE = 3  # With their standard errors, more would not fit a page of 1,280 pixels.

_LABEL_HEADS = {
    "id": "id",
    "type": "type",
    "expiry": "expiry (years)",
    "strike": "strike",
    "terms": "terms",
}
_PRICE_HEADS = {
    "price": "price",
    "stderr": "std error",
    "flag": "flag",
    "note": "note",
    "leverage_effect": "moved by the leverage",
    "leverage_effect_stderr": "std error",
    "position": "quantity",
    "value": "quantity × price",
    "paid_today": "paid today",
    "implied_vol": "implied vol",
    "implied_vol_stderr": "std error",
}
_BIAS_HEADS = {
    "price": "price",
    "bias": "bias",
    "error_bound": "error bound",
    "implied_vol_bias": "bias in vol",
    "implied_vol_error_bound": "error bound in vol",
    "tolerance_status": "tolerance",
}
EXACT_HEADS = {
    "price": "price",
    "stderr": "std error",
    "flag": "flag",
    "exact": "exact",
    "error": "error",
    "error_in_stderrs": "error / std error",
    "implied_vol": "implied vol",
    "implied_vol_stderr": "std error",
    "exact_implied_vol": "exact vol",
    "implied_vol_error": "error (vol points)",
}
_NOT_REPEATED = ("stderr", "implied_vol", "implied_vol_stderr")  # The table of prices has these.


def price_section(result: xr.Dataset, job: Job) -> HtmlSection:
    """Return the section for a run, or for all the scenarios of a sweep."""
    section, prices = HtmlSection("Prices"), result.drop_dims("path", errors="ignore")
    prices = unstack_buckets(prices)
    if not prices.sizes["instrument"]:
        section.text.append("The job has no instruments.")
        return section
    section.text.append(
        f"Prices are of one unit, in {MONEY}. A standard error leaves out the bias of the time "
        "step, which shows in the distance from the exact price."
    )
    prices = _with_exact(section, _with_labels(prices, job), job)
    smiles = (plots.plot_smiles, plots.EQUITY_OPTIONS), (plots.plot_vix_smiles, VIX_OPTIONS)
    for plot, types in smiles:
        if not job.sweep and plots.smile_points(prices, types).sizes["point"] > 1:
            section.draw(plot, prices)

    greeks = [str(name) for name in prices.data_vars if f"total_{name}_stderr" in prices]
    greeks = [name for name in greeks if name not in _PRICE_HEADS]
    paid = prices.get("paid_today", 0) * prices["position"]
    prices = prices.drop_vars("paid_today", errors="ignore")
    if paid.any():
        prices = prices.assign(paid_today=paid)
    if (prices["position"] != 1).any():
        price = xr.where(abs(prices["price"]) < ROUNDING, 0.0, prices["price"])
        prices = prices.assign(value=price * prices["position"])
    else:
        prices = prices.drop_vars("position")
    if prices["price"].size > _MAX_ROWS:
        prices = prices.isel(instrument=slice(max(_MAX_ROWS // prices["total"].size, 1)))
        section.text.append(
            f"The tables stop after {prices.sizes['instrument']:,} instruments. "
            "`lhdist info STORE --format csv` lists them all."
        )

    _add_rows(section, job, "Prices", prices, _PRICE_HEADS)
    if "error_bound" in prices:
        _add_rows(section, job, "Estimated errors", prices, _BIAS_HEADS)
    if "exact" in prices:
        known = prices["exact"].notnull().any(prices["total"].dims).data
        heads = {name: head for name, head in EXACT_HEADS.items() if name not in _NOT_REPEATED}
        _add_rows(section, job, "Exact prices", prices.isel(instrument=known), heads)
    for start in range(0, len(greeks), _GREEKS_PER_TABLE):
        names, heads = greeks[start : start + _GREEKS_PER_TABLE], {"flag": "flag"}
        for name in names:
            heads |= {name: name, f"{name}_stderr": "std error", f"{name}_flag": "flag"}
        _add_rows(section, job, f"Greeks ({', '.join(names)})", prices, heads)
    return section


def _with_labels(prices: xr.Dataset, job: Job) -> xr.Dataset:
    """Add each row's terms and expiry date, if the store is too old to hold them."""
    if "terms" not in prices.coords:
        terms = [describe_terms(instrument) for instrument in job.instruments]
        terms += [""] * (prices.sizes["instrument"] - len(terms))  # These are the custom payoffs.
        prices = prices.assign_coords(terms=("instrument", terms))
    return with_expiry_dates(prices, job)


def _with_exact(section: HtmlSection, prices: xr.Dataset, job: Job) -> xr.Dataset:
    """Add exact prices for a few dates. The more scenarios a sweep has, the fewer dates it gets."""
    max_dates = min(2 * FEW_TIMES // prices["total"].size, FEW_TIMES)
    if job.model.leverage:
        section.text.append("With a leverage function, there are no exact prices to compare with.")
        return prices
    if not (max_dates and job.instruments):
        section.text.append("Exact prices are left out. `lhdist exact` gives those that exist.")
        return prices
    prices, warnings, notes = with_some_exact(prices, job, job.instruments, max_dates)
    section.warnings += warnings
    section.text += notes
    return prices


def _add_rows(
    section: HtmlSection, job: Job, title: str, prices: xr.Dataset, heads: dict[str, str]
) -> None:
    """Add one table or, for a long book with few expiries, a folded table for each expiry."""
    heads, expiries = _sweep_heads(prices) | _LABEL_HEADS | heads, np.unique(prices["expiry"])
    if prices["price"].size <= MOST_OPEN_ROWS or not 1 < expiries.size <= _MAX_FOLDED_TABLES:
        section.tabulate(title, prices, heads)
        return
    for expiry, day in zip(expiries, dates_at(expiries, job), strict=True):
        part = prices.isel(instrument=(prices["expiry"] == expiry).data)
        name = f"{title} at {day or f'{expiry:.4g} years'}"
        if flagged := int((part["flag"] != "").sum()):
            name += f", {flagged:,} flagged"
        section.tabulate(name, part, heads, folded=True)


def _sweep_heads(prices: xr.Dataset) -> dict[str, str]:
    return {str(dim): str(dim) for dim in prices["total"].dims}
