"""The report's section on the book's risk: totals, vega by bucket, and a ladder in the spot."""

import xarray as xr

from lhdist.reporting import plots
from lhdist.reporting.elements import HtmlSection

_MEANINGS = {
    "value": "the sum of quantity × price",
    "delta": "per unit of the spot",
    "min_variance_delta": "the same, with the variance's usual response to the spot",
    "gamma": "delta's change per unit of the spot",
    "vega": "per unit of vol, so 1/100 of it for a vol point",
    "vanna": "delta's change per unit of vol",
    "time_decay": "per year by which every date draws nearer",
    "rate_rho": "per unit of a parallel shift of the rates",
    "dividend_rho": "per unit of a parallel shift of the dividend yields",
}


def risk_section(result: xr.Dataset) -> HtmlSection:
    """Return the section with the run's own totals. `show_ladder` adds to it."""
    section = HtmlSection("Risk")
    names = {"value": "total"} | {
        str(name): f"total_{name}"
        for name, values in result.items()
        if f"total_{name}_stderr" in result and "bucket" not in values.dims
    }
    meanings = [
        _MEANINGS.get(name, f"per unit of the parameter model.{name[2:]}") for name in names
    ]
    totals = xr.Dataset(coords={"measure": list(names), "meaning": ("measure", meanings)})
    for suffix in ("", "_stderr"):
        columns = [result[name + suffix] for name in names.values()]
        totals[f"total{suffix}"] = xr.concat(columns, "measure")
    sweep = {str(dim): str(dim) for dim in result["total"].dims}
    heads = {"measure": "", "total": "total", "total_stderr": "std error", "meaning": "meaning"}
    section.tabulate("The whole book", totals, sweep | heads)

    if "total_vega_by_bucket" in result:
        heads = {"total_vega_by_bucket": "vega", "total_vega_by_bucket_stderr": "std error"}
        section.tabulate("Vega by bucket", result, sweep | {"bucket": "bucket"} | heads)
        if not sweep:
            section.draw(plots.plot_vega_buckets, result)
    else:
        section.text.append(
            'For vega by bucket, run the job with "vega_by_bucket" in the list simulation.greeks.'
        )
    return section


def show_ladder(section: HtmlSection, ladder: xr.Dataset) -> None:
    """Add the book's value and delta at other spots."""
    section.text.append(
        f"The ladder prices the job's instruments again on the first {ladder.attrs['paths']:,} "
        "paths, with the spot moved and the model unchanged. It leaves out custom payoffs."
    )
    section.draw(plots.plot_ladder, ladder)
    heads = {"move": "move", "spot": "spot", "value": "value", "value_stderr": "std error"}
    heads |= {"change": "change in value", "delta": "delta", "delta_stderr": "std error"}
    section.tabulate("Spot ladder", ladder, heads)
