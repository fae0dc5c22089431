"""The report's sections on the stored paths: fans, equity smiles, the VIX and the moments."""

from collections.abc import Callable, Sequence

import xarray as xr

from lhdist.analysis.distribution import plan_fan, plan_moments
from lhdist.analysis.ladder import plan_ladder
from lhdist.analysis.scan import Analysis, chosen_times, scan, spaced
from lhdist.analysis.source import NotKept, PathSource, dates_at
from lhdist.analysis.surface import plan_skew, plan_surface
from lhdist.analysis.vix import plan_vix
from lhdist.engine.plan import Plan
from lhdist.estimators.book import VIX_OPTIONS
from lhdist.reporting import plots
from lhdist.reporting.elements import HtmlSection
from lhdist.reporting.price_section import EXACT_HEADS
from lhdist.reporting.risk_section import show_ladder

_MAX_SMILES, _MAX_TIMES = 5, 120
_FANS = ("spot", "variance", "integrated_variance", "vix")

_SMILE_HEADS = {"expiry": "expiry (years)", "strike": "strike", "type": "type"} | EXACT_HEADS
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


def path_sections(source: PathSource, plan: Plan, risk: HtmlSection | None) -> list[HtmlSection]:
    """Return the sections, from one pass over the paths. One that lacks its quantities says so.

    The same pass adds the spot ladder to the `risk` section, if there is one.
    """
    if not source.layout.quantities:
        absent = "The run kept no paths, so there is no ladder, fan, VIX analysis or moment check."
        return [HtmlSection("Paths", [absent])]
    times: list[float] = spaced(chosen_times(source, None), _MAX_TIMES)
    expiries: list[float] = spaced(chosen_times(source, None), _MAX_SMILES)
    fans = [name for name in _FANS if name in source.layout.quantities] or _FANS
    # For each title: a function that plans the analyses, and one that shows their results.
    contents: dict[str, tuple[Callable[[], Sequence[Analysis]], Callable[..., None]]] = {
        "Paths": (lambda: [plan_fan(source, name, times) for name in fans], _show_fans),
        "Equity smiles": (
            lambda: [
                plan_surface(source, times=expiries, binned=True),
                plan_skew(source, binned=True),
            ],
            _show_equity,
        ),
        "VIX": (lambda: [plan_vix(source)], _show_vix),
        "Moments": (lambda: [plan_moments(source, times)], _show_moments),
    }
    sections, planned = {title: HtmlSection(title) for title in contents}, {}
    own = list(sections.values())
    if risk:
        sections["Risk"] = risk
        contents["Risk"] = lambda: [plan_ladder(source, plan)], show_ladder
    for title, (planner, _) in contents.items():
        try:
            planned[title] = planner()
        except NotKept as error:
            sections[title].text.append(f"Not shown: {error}")

    # The VIX's own source gives the same paths, with the VIX from the factors if it wasn't kept.
    widest = planned["VIX"][0].source if "VIX" in planned else source
    analyses = [analysis for group in planned.values() for analysis in group]
    results = iter(scan(widest, analyses) if analyses else ())
    for title, group in planned.items():
        _, show = contents[title]
        show(sections[title], *(_with_time_dates(next(results), source) for _ in group))
    return own


def _with_time_dates(result: xr.Dataset, source: PathSource) -> xr.Dataset:
    if "time" not in result.dims:
        return result
    return result.assign_coords(time_date=("time", dates_at(result["time"], source.job)))


def _show_fans(section: HtmlSection, *fans: xr.Dataset) -> None:
    section.text.append("The bands are quantiles of all the paths, joined by straight lines.")
    for fan in fans:
        section.draw(plots.plot_fan, section.heed(fan))


def _show_equity(section: HtmlSection, surface: xr.Dataset, skew: xr.Dataset) -> None:
    section.text.append("Out-of-the-money calls and puts are priced on the stored paths.")
    if plots.smile_points(section.heed(surface), plots.EQUITY_OPTIONS).sizes["point"]:
        section.draw(plots.plot_smiles, surface)
    section.draw(plots.plot_skew, section.heed(skew))
    section.tabulate("Equity options", surface, _SMILE_HEADS, folded=True)


def _show_vix(section: HtmlSection, vix: xr.Dataset) -> None:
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


def _show_moments(section: HtmlSection, moments: xr.Dataset) -> None:
    section.text.append(
        "Plain averages of the paths are compared with the model's exact values. S is the spot, "
        "whose mean must be the forward. V is the variance, and X is its integral from time 0."
    )
    section.draw(plots.plot_moments, section.heed(moments))
    section.tabulate("At the horizon", moments.isel(time=[-1]), _MOMENT_HEADS)
    section.tabulate("At each time", moments, _MOMENT_HEADS, folded=True)
