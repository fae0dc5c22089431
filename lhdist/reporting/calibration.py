"""The report of a calibration."""

import os
from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from lhdist.analysis.scan import spaced
from lhdist.arrays import Floats
from lhdist.calibration.dataset import date_of, each_day
from lhdist.calibration.model_file import model_toml
from lhdist.reporting import calibration_plots as plots
from lhdist.reporting.elements import HtmlSection
from lhdist.reporting.page import render_page, write_page

_MOST_SMILES, _MOST_VIX_SMILES = 6, 3


def write_report(
    result: xr.Dataset, source: str, out: str | os.PathLike[str], overwrite: bool
) -> None:
    """Write the page. Of several days, it shows the history and then the latest day's fit."""
    days = each_day(result)
    day = days[-1]
    sections = [_history(result, days)] if len(days) > 1 else []
    sections += [_fit(day), _smiles(day), _errors(day), _term_structure(day), _swaps(day)]
    sections += [_leverage(day)] if "pure_rmse" in day else []
    sections += [_vix(day)] if "vix_quote" in day.dims else []
    sections.append(_quotes(day))
    warnings = result.attrs["diagnostics"]["warnings"]
    write_page(render_page("Lifted Heston calibration", sections, source, warnings), out, overwrite)


def _history(result: xr.Dataset, days: list[xr.Dataset]) -> HtmlSection:
    section = HtmlSection("History")
    section.text.append(
        f"Each of the {len(days):,} days was fitted on its own. The sections that follow are of "
        f"the latest, {date_of(days[-1])}."
    )
    fitted = days[0]["parameter"].to_numpy()[days[0]["fitted"]].tolist()
    section.draw(plots.plot_history, result)
    for name in fitted:
        section.draw(plots.plot_history, result, parameter=name)
    columns = {"date": [date_of(day) for day in days], "quotes": result["quotes"]}
    columns |= {name: result["parameters"].sel(parameter=name).round(4) for name in fitted}
    _tabulate(section, "Fits by day", columns | {"RMSE (vol points)": _points(result["rmse"])})
    return section


def _fit(day: xr.Dataset) -> HtmlSection:
    section = HtmlSection("Fit", listings={"model.toml": model_toml(day)}, side_by_side=True)
    jumps = ", with jumps and a variance floor," if _has_jumps(day) else ""
    dated = f" of {date_of(day)}" if "date" in day.coords else ""
    section.text += [
        f"The {day.attrs['kernel']} kernel{jumps} was fitted to {int(day['quotes']):,} "
        f"quotes{dated}.",
        _describe_errors(day),
    ]
    parameters = {
        "parameter": day["parameter"],
        "value": day["parameters"].round(4),
        "status": np.where(day["fitted"], "fitted", "held"),
    }
    _tabulate(section, "Parameters", parameters)
    errors = day["kernel_rmse"].dropna("kernel")
    if errors.size > 1:
        columns = {"kernel": errors["kernel"], "RMSE (vol points)": _points(errors)}
        _tabulate(section, "The best fit of each kernel", columns)
    return section


def _smiles(day: xr.Dataset) -> HtmlSection:
    section, expiries = HtmlSection("Smiles"), np.unique(day["expiry"])
    shown: list[float] = spaced(expiries, _MOST_SMILES)
    section.text.append(
        f"The model's implied vols against the quotes, at {len(shown)} of {expiries.size} expiries."
    )
    for expiry in shown:
        section.draw(plots.plot_smiles, day, expiry=expiry)
    return section


def _errors(day: xr.Dataset) -> HtmlSection:
    section = HtmlSection("Residuals")
    section.text.append(
        "A pattern in the residuals is something that the model can't reproduce. Expect errors "
        "of that size in the prices of contracts that depend on those strikes and expiries."
    )
    section.draw(plots.plot_residuals, day)
    smiles = dict(plots.by_expiry(day))
    errors = [smile["error"] for smile in smiles.values()]
    columns = {
        "expiry (years)": np.round(list(smiles), 4),
        "quotes": [each.size for each in errors],
        "forward": [float(smile["forward"][0]) for smile in smiles.values()],
        "discount factor": [float(smile["discount"][0]) for smile in smiles.values()],
        "RMSE (vol points)": _points([(each**2).mean() ** 0.5 for each in errors]),
        "largest error (vol points)": _points([abs(each).max() for each in errors]),
    }
    _tabulate(section, "By expiry", columns)
    return section


def _term_structure(day: xr.Dataset) -> HtmlSection:
    section = HtmlSection("Skew and curve")
    section.text.append(
        "The skew is the slope at the forward of a parabola through the vols near the money, for "
        "the market and the model alike. The forward vol is the square root of the fitted forward "
        "variance, which stays flat after the last expiry."
    )
    section.draw(plots.plot_skew, day)
    section.draw(plots.plot_curve, day)
    return section


def _swaps(day: xr.Dataset) -> HtmlSection:
    section = HtmlSection("Variance swaps")
    section.text.append(
        "A strip of all the options that have a bid replicates a variance swap without any model. "
        "Beyond the quoted strikes the vols are held flat, so the replicated vol is too low where "
        "much of the variance lies there. The model was not fitted to these figures."
    )
    if _has_jumps(day):
        section.text.append(
            "With jumps, a strip replicates the log contract, which is what the model's vols here "
            "are of. Its swaps on squared returns are dearer."
        )
    columns = {
        "expiry (years)": day["swap_expiry"].round(4),
        "replicated vol (%)": _points(day["swap_replicated_vol"]),
        "model vol (%)": _points(day["swap_model_vol"]),
        "error (vol points)": _points(day["swap_model_vol"] - day["swap_replicated_vol"]),
        "variance beyond the strikes (%)": _points(day["swap_extrapolated"]).round(1),
    }
    _tabulate(section, "By expiry", columns)
    return section


def _leverage(day: xr.Dataset) -> HtmlSection:
    section = HtmlSection("Leverage function")
    section.text.append(
        "This function multiplies the spot's vol. The model's vols on this page include it, and "
        "were measured on paths that it was not fitted on. Without it, the RMSE is "
        f"{100 * float(day['pure_rmse']):.3f} vol points. The forward variance curve is that of "
        "the pure model."
    )
    section.draw(plots.plot_leverage, day)
    return section


def _vix(day: xr.Dataset) -> HtmlSection:
    section, vix = HtmlSection("VIX"), plots.vix_quotes(day)
    section.text += [
        f"The model beside {int(vix['quotes']):,} VIX options.",
        _describe_errors(vix),
        "The model's vols are implied against its own futures.",
    ]
    if not _has_jumps(day):
        section.text.append(
            "On real quotes, it takes --jumps to fit an index's smiles and the VIX's at once."
        )
    section.draw(plots.plot_vix_futures, day)
    for expiry in spaced(np.unique(vix["expiry"]), _MOST_VIX_SMILES):
        section.draw(plots.plot_vix_smiles, day, expiry=expiry)
    smiles = dict(plots.by_expiry(vix))
    columns = {
        "expiry (years)": np.round(list(smiles), 4),
        "future": [float(smile["future"][0]) for smile in smiles.values()],
        "model's future": [float(smile["model_future"][0]) for smile in smiles.values()],
        "RMSE (vol points)": _points(
            [(each["error"] ** 2).mean() ** 0.5 for each in smiles.values()]
        ),
    }
    _tabulate(section, "By expiry", columns)
    return section


def _has_jumps(day: xr.Dataset) -> bool:
    return "jump_size" in day.attrs["job"]["model"]


def _quotes(day: xr.Dataset) -> HtmlSection:
    section = HtmlSection("Quotes")
    section.text.append("These are the quotes that were left out, and how the others were read.")
    for title, name in (("Dropped quotes", "dropped"), ("Dropped VIX quotes", "vix_dropped")):
        if name in day and day[name].any():
            counts = day[name][day[name] > 0]
            _tabulate(section, title, {"reason": counts["reason"], "quotes": counts})
    _tabulate(section, "Notes", {"note": day.attrs["notes"]})
    return section


def _describe_errors(quotes: xr.Dataset) -> str:
    share = float(quotes["inside_spread"])
    inside = f" {share:.0%} of the model's vols lie between the bid and the ask."
    return (
        f"The root mean square error (RMSE) is {100 * float(quotes['rmse']):.3f} vol points, and "
        f"the largest error is {100 * float(quotes['max_error']):.3f}."
        f"{inside if np.isfinite(share) else ''}"
    )


def _points(vols: ArrayLike) -> Floats:
    return np.round(100 * np.asarray(vols, float), 3)


def _tabulate(section: HtmlSection, title: str, columns: Mapping[str, object]) -> None:
    table = xr.Dataset({head: ("row", np.asarray(cells)) for head, cells in columns.items()})
    section.tabulate(title, table, {head: head for head in columns})
