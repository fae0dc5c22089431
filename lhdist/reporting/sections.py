"""The sections of a report: the book, the paths and a convergence study."""

from dataclasses import replace

import numpy as np
import xarray as xr

from lhdist.analysis.distribution import check_moments, fan
from lhdist.analysis.exact_comparison import with_some_exact
from lhdist.analysis.scan import FEW_TIMES, NotKept, chosen_times, its_date, spaced
from lhdist.analysis.source import PathSource
from lhdist.analysis.surface import at_the_money_skew, implied_surface
from lhdist.analysis.vix import analyse_vix
from lhdist.engine.results import MONEY
from lhdist.estimators.book import VIX_OPTIONS
from lhdist.job.spec import Job
from lhdist.reporting import plots
from lhdist.reporting.convergence_plots import plot_error, plot_settling
from lhdist.reporting.elements import MOST_OPEN_ROWS, HtmlSection
from lhdist.runtime.connect import ClusterSpec, connect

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


def price_section(result: xr.Dataset, job: Job) -> HtmlSection:
    section, sweep = HtmlSection("Prices"), {str(dim): str(dim) for dim in result["total"].dims}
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


def _with_exact(section: HtmlSection, prices: xr.Dataset, job: Job) -> xr.Dataset:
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
    section: HtmlSection, job: Job, title: str, prices: xr.Dataset, heads: dict[str, str]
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


_SMILES, _FAN_TIMES = 5, 120
_FANS = ("spot", "variance", "integrated_variance", "vix")
_SMILE_HEADS = {"expiry": "", "strike": ""} | PRICE_HEADS
_TERM_HEADS = {
    "time": "time (years)",
    "future": "future (points)",
    "future_stderr": "std error",
    "exact_future": "exact",
    "future_error": "error",
    "vol_of_vix": "vol-of-VIX",
    "vol_of_vix_stderr": "std error",
    "exact_vol_of_vix": "exact",
}
_MOMENT_HEADS = {
    "moment": "moment",
    "units": "units",
    "time": "time (years)",
    "simulated": "simulated",
    "stderr": "std error",
    "exact": "exact",
    "error_in_stderrs": "error / std error",
}


def path_sections(source: PathSource) -> list[HtmlSection]:
    """All on one cluster. A section whose quantities weren't kept says so."""
    if not source.layout.quantities:
        absent = "The run kept no paths, so there are no fans, VIX analysis or moment checks."
        return [HtmlSection("Paths", [absent])]
    writers = {"Paths": _fans, "Equity smiles": _equity, "VIX": _vix, "Moments": _moments}
    sections = [HtmlSection(title) for title in writers]
    with connect(source.where, source.layout.chunks) as client:
        for section, write in zip(sections, writers.values(), strict=True):
            try:
                write(section, replace(source, where=ClusterSpec(client)))
            except NotKept as absence:
                section.text = [f"Not shown: {absence}"]
    return sections


def _fans(section: HtmlSection, source: PathSource) -> None:
    section.text.append("Quantiles of all the paths, joined by straight lines between times.")
    times: list[float] = spaced(chosen_times(source, None), _FAN_TIMES)
    for quantity in [name for name in _FANS if name in source.layout.quantities] or _FANS:
        section.draw(plots.plot_fan, section.heed(fan(source, quantity, times)))


def _equity(section: HtmlSection, source: PathSource) -> None:
    section.text.append("Out-of-the-money calls and puts, priced on the stored paths.")
    times: list[float] = spaced(chosen_times(source, None), _SMILES)
    surface = section.heed(implied_surface(source, times=times))
    if plots.smile_points(surface, ("call", "put")).sizes["point"]:
        section.draw(plots.plot_smiles, surface)
    section.draw(plots.plot_skew, section.heed(at_the_money_skew(source)))
    section.tabulate("Equity options", surface, _SMILE_HEADS, folded=True)


def _vix(section: HtmlSection, source: PathSource) -> None:
    vix = analyse_vix(source)
    section.text.append(
        f"The window is {vix['window'].item():.4g} years. Vol-of-VIX is the yearly volatility of a "
        "lognormal variable with the VIX's mean and variance. The options are out of the money."
    )
    section.draw(plots.plot_futures, section.heed(vix))
    section.draw(plots.plot_vol_of_vix, vix)
    if plots.smile_points(vix, VIX_OPTIONS).sizes["point"]:
        section.draw(plots.plot_vix_smiles, vix)
    section.tabulate("Term structure", vix, _TERM_HEADS)
    section.tabulate("VIX options", vix, _SMILE_HEADS, folded=True)


def _moments(section: HtmlSection, source: PathSource) -> None:
    section.text.append(
        "Plain averages of the paths, beside the model's exact values. E[S] against the forward is "
        "the martingale check. V is the variance, and X its integral from time 0."
    )
    moments = section.heed(check_moments(source, spaced(chosen_times(source, None), _FAN_TIMES)))
    section.draw(plots.plot_moments, moments)
    section.tabulate("At the horizon", moments.isel(time=[-1]), _MOMENT_HEADS)
    section.tabulate("At each time", moments, _MOMENT_HEADS, folded=True)


_DRAWN, _LISTED = 4, 200
_MOMENTS = 2  # the first targets are E[X] and Var X
_RUN_HEADS = {
    "scheme": "scheme",
    "steps": "steps asked",
    "grid_steps": "steps taken",
    "step": "longest step (years)",
    "paths": "paths",
    "cpu_seconds": "CPU seconds",
    "status": "status",
}
_ORDER_HEADS = {
    "target": "target",
    "scheme": "scheme",
    "reference": "reference",
    "reference_kind": "its kind",
    "order": "order",
    "order_stderr": "std error",
}
_ERROR_HEADS = {
    "target": "target",
    "scheme": "scheme",
    "steps": "steps",
    "estimate": "estimate",
    "stderr": "std error",
    "error": "error",
    "error_stderr": "its std error",
    "flag": "flag",
}


def study_section(study: xr.Dataset) -> HtmlSection:
    section = HtmlSection(
        "Convergence", ["Errors against step and cost. A hollow point is within noise."]
    )
    targets = section.heed(study)["target"].to_numpy().tolist()
    drawn: list[str] = spaced(targets[_MOMENTS:], _DRAWN)
    for target in ("Var X", *drawn):
        section.draw(plot_error, study, against="step", target=target)
        section.draw(plot_error, study, against="cost", target=target)
    for target in drawn if "settling" in study else ():
        section.draw(plot_settling, study, target=target)
    if len(targets) > _MOMENTS + _DRAWN:
        section.text.append(
            f"Of the {len(targets):,} targets, {len(drawn) + 1} are drawn and "
            f"{min(len(targets), _LISTED)} are listed. lhdist.open(store) has them all."
        )
    if "verdict" in study:
        section.tabulate("Verdicts", study, {"scheme": "scheme", "verdict": "verdict"})
    section.tabulate("Runs", study, _RUN_HEADS)
    listed = study.isel(target=slice(_LISTED))
    section.tabulate("Orders of convergence", listed, _ORDER_HEADS)
    section.tabulate("Errors", listed, _ERROR_HEADS)
    return section
