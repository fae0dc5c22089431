"""The report's section on a convergence study."""

import xarray as xr

from lhdist.analysis.scan import spaced
from lhdist.convergence.moments import MOMENTS
from lhdist.convergence.targets import PRICES, with_dated_targets
from lhdist.job.spec import Job
from lhdist.reporting.convergence_plots import plot_error, plot_settling
from lhdist.reporting.elements import HtmlSection

_MAX_DRAWN, _MAX_LISTED = 4, 200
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
    "terms": "terms",
    "scheme": "scheme",
    "reference": "reference",
    "reference_kind": "kind of reference",
    "order": "order",
    "order_stderr": "std error",
}
_ERROR_HEADS = {
    "target": "target",
    "terms": "terms",
    "scheme": "scheme",
    "steps": "steps",
    "estimate": "estimate",
    "stderr": "std error",
    "error": "error",
    "error_stderr": "std error of the error",
    "flag": "flag",
}


def study_section(study: xr.Dataset, job: Job) -> HtmlSection:
    """Return the errors against the step and the cost, the fitted orders and any verdicts."""
    text = "Each error is drawn against the step and the CPU time. A hollow point is within noise."
    section = HtmlSection("Convergence", [text])
    study = with_dated_targets(section.heed(study), job)
    targets = study["target"].to_numpy().tolist()
    drawn: list[str] = spaced(targets[PRICES], _MAX_DRAWN)
    for target in ("Var X", *drawn):
        section.draw(plot_error, study, against="step", target=target)
        section.draw(plot_error, study, against="cost", target=target)
    for target in drawn if "settling" in study else ():
        section.draw(plot_settling, study, target=target)
    if len(targets) > len(MOMENTS) + _MAX_DRAWN:
        section.text.append(
            f"Of the {len(targets):,} targets, {len(drawn) + 1} are drawn and "
            f"{min(len(targets), _MAX_LISTED)} are listed. lhdist.open(store) has them all."
        )
    if "verdict" in study:
        section.tabulate("Verdicts", study, {"scheme": "scheme", "verdict": "verdict"})
    section.tabulate("Runs", study, _RUN_HEADS)
    listed = study.isel(target=slice(_MAX_LISTED))
    section.tabulate("Orders of convergence", listed, _ORDER_HEADS)
    section.tabulate("Errors", listed, _ERROR_HEADS)
    return section
