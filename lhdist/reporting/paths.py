"""The sections that read a run's paths."""

from dataclasses import replace

from lhdist.analysis.choices import chosen_times, spaced
from lhdist.analysis.fans import fan
from lhdist.analysis.moments import check_moments
from lhdist.analysis.scan import NotKept
from lhdist.analysis.source import Source
from lhdist.analysis.surface import at_the_money_skew, implied_surface
from lhdist.analysis.vix import analyse_vix
from lhdist.estimators.book import VIX_OPTIONS
from lhdist.reporting import plots
from lhdist.reporting.book import PRICE_HEADS
from lhdist.reporting.parts import Section
from lhdist.runtime.connect import ClusterSpec, connect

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


def path_sections(source: Source) -> list[Section]:
    """All on one cluster. A section whose quantities weren't kept says so."""
    if not source.layout.quantities:
        absent = "The run kept no paths, so there are no fans, VIX analysis or moment checks."
        return [Section("Paths", [absent])]
    writers = {"Paths": _fans, "Equity smiles": _equity, "VIX": _vix, "Moments": _moments}
    sections = [Section(title) for title in writers]
    with connect(source.where, source.layout.chunks) as client:
        for section, write in zip(sections, writers.values(), strict=True):
            try:
                write(section, replace(source, where=ClusterSpec(client)))
            except NotKept as absence:
                section.text = [f"Not shown: {absence}"]
    return sections


def _fans(section: Section, source: Source) -> None:
    section.text.append("Quantiles of all the paths, joined by straight lines between times.")
    times: list[float] = spaced(chosen_times(source, None), _FAN_TIMES)
    for quantity in [name for name in _FANS if name in source.layout.quantities] or _FANS:
        section.draw(plots.plot_fan, section.heed(fan(source, quantity, times)))


def _equity(section: Section, source: Source) -> None:
    section.text.append("Out-of-the-money calls and puts, priced on the stored paths.")
    times: list[float] = spaced(chosen_times(source, None), _SMILES)
    surface = section.heed(implied_surface(source, times=times))
    if plots.smile_points(surface, ("call", "put")).sizes["point"]:
        section.draw(plots.plot_smiles, surface)
    section.draw(plots.plot_skew, section.heed(at_the_money_skew(source)))
    section.tabulate("Equity options", surface, _SMILE_HEADS, folded=True)


def _vix(section: Section, source: Source) -> None:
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


def _moments(section: Section, source: Source) -> None:
    section.text.append(
        "Plain averages of the paths, beside the model's exact values. E[S] against the forward is "
        "the martingale check. V is the variance, and X its integral from time 0."
    )
    moments = section.heed(check_moments(source, spaced(chosen_times(source, None), _FAN_TIMES)))
    section.draw(plots.plot_moments, moments)
    section.tabulate("At the horizon", moments.isel(time=[-1]), _MOMENT_HEADS)
    section.tabulate("At each time", moments, _MOMENT_HEADS, folded=True)
