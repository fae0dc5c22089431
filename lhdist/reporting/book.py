"""The section on the job's own instruments."""

import numpy as np
import xarray as xr

from lhdist.analysis.choices import FEW_TIMES
from lhdist.analysis.compare import with_some_exact
from lhdist.analysis.scan import its_date
from lhdist.engine.prices import MONEY
from lhdist.estimators.book import VIX_OPTIONS
from lhdist.job.spec import Job
from lhdist.reporting import plots
from lhdist.reporting.parts import MOST_OPEN_ROWS, Section

PRICE_HEADS = {
    "type": "type",
    "expiry": "expiry (years)",
    "strike": "strike",
    "position": "quantity",
    "price": "price",
    "stderr": "std error",
    "flag": "flag",
    "exact": "exact",
    "error": "error",
    "error_in_stderrs": "error / std error",
    "implied_vol": "implied vol",
    "implied_vol_stderr": "its std error",
    "exact_implied_vol": "exact vol",
    "implied_vol_error": "error (vol points)",
}

_MOST_ROWS = 50_000
_TOTAL = ("total", "total_stderr")


def price_section(result: xr.Dataset, job: Job) -> Section:
    section, sweep = Section("Prices"), {str(dim): str(dim) for dim in result["total"].dims}
    prices = result.drop_dims("path", errors="ignore")
    if not prices.sizes["instrument"]:
        section.text.append("The job has no instruments.")
        return section
    section.text.append(
        f"Prices are of one unit, in {MONEY}. A standard error leaves out the bias of the time "
        "step, which shows in the distance from the exact price."
    )
    prices = _with_exact(section, prices, job)
    for plot, types in ((plots.plot_smiles, ("call", "put")), (plots.plot_vix_smiles, VIX_OPTIONS)):
        if not sweep and plots.smile_points(prices, types).sizes["point"] > 1:
            section.draw(plot, prices)

    totals = [str(name) for name in prices.data_vars if str(name).startswith("total")]
    greeks = [name.removeprefix("total_") for name in totals if name not in _TOTAL]
    greeks.sort(key=lambda name: (name.startswith("d_"), name))  # delta, gamma and vega first
    if greeks or (prices["position"] != 1).any():
        heads = {name: _head(name) for name in (*_TOTAL, *(f"total_{greek}" for greek in greeks))}
        section.tabulate("The whole book", prices, sweep | heads)
    else:
        prices = prices.drop_vars("position")
    if prices["price"].size > _MOST_ROWS:
        prices = prices.isel(instrument=slice(max(_MOST_ROWS // prices["total"].size, 1)))
        section.text.append(
            f"The tables stop after {prices.sizes['instrument']:,} instruments. "
            "`lhdist info STORE --format csv` lists them all."
        )
    _tabulate(section, job, "Prices", prices, sweep | {"id": "id"} | PRICE_HEADS)
    if greeks:
        labels = {name: PRICE_HEADS[name] for name in ("type", "expiry", "strike", "flag")}
        heads = {name: _head(name) for name in greeks}
        _tabulate(section, job, "Greeks", prices, sweep | {"id": "id"} | labels | heads)
    return section


def _with_exact(section: Section, prices: xr.Dataset, job: Job) -> xr.Dataset:
    afforded = 2 * FEW_TIMES // prices["total"].size
    if not (afforded and job.instruments):
        section.text.append("Exact prices are left out. `lhdist exact` gives those that exist.")
        return prices
    most = min(afforded, FEW_TIMES)
    prices, warnings, notes = with_some_exact(prices, job, job.instruments, most)
    section.warnings += warnings
    section.text += notes
    return prices


def _tabulate(
    section: Section, job: Job, title: str, prices: xr.Dataset, heads: dict[str, str]
) -> None:
    """One table or, for a long book with few expiries, a folded one for each expiry."""
    expiries = np.unique(prices["expiry"])
    if prices["price"].size <= MOST_OPEN_ROWS or not 1 < expiries.size <= 100:
        section.tabulate(title, prices, heads)
        return
    for expiry in expiries:
        part = prices.isel(instrument=(prices["expiry"] == expiry).data)
        flagged = int((part["flag"] != "").sum())
        name = f"{title} at {expiry:.4g} years{its_date(expiry, job)}"
        name += f", {flagged:,} flagged" * bool(flagged)
        section.tabulate(name, part, heads, folded=True)


def _head(name: str) -> str:
    return "its std error" if name.endswith("stderr") else name.removeprefix("total_")
