"""The section on a convergence study."""

import xarray as xr

from lhdist.analysis.choices import spaced
from lhdist.reporting.convergence_plots import plot_error, plot_settling
from lhdist.reporting.parts import Section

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


def study_section(study: xr.Dataset) -> Section:
    section = Section(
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
