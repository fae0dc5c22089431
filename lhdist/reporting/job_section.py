"""The report's section on the job: its settings, its curves, and how to run it again."""

import shlex
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from lhdist.analysis.source import dates_at
from lhdist.job.spec import Job
from lhdist.reporting.elements import HtmlColumn, HtmlSection, HtmlTable
from lhdist.reporting.leverage_plots import plot_leverage_table
from lhdist.reporting.page import job_toml
from lhdist.reporting.plots import plot_quotes

_MAX_LISTED = 8

# For each kind of quote: its name, its units and the factor that converts it to them.
_QUOTES = {
    "vol": ("variance swap vol", "% a year", 100),
    "forward_variance": ("forward variance", "1/year", 1),
    "variance_floor": ("variance floor", "1/year", 1),
    "rate": ("zero rate", "% a year", 100),
    "dividend": ("dividend yield", "% a year", 100),
}


def job_section(result: xr.Dataset, job: Job) -> HtmlSection:
    """Return the job as tables and curves, with a job file and a command that reproduce it."""
    resolved, section = result.attrs["job"], HtmlSection("Job", side_by_side=True)
    section.listings["job.toml"] = job_toml(resolved)
    section.text.append(
        "To compute this result again, save the job.toml at the end of this section, and run "
        f"`{_command(result)}`."
    )
    if result.attrs.get("custom_payoffs"):
        section.text.append(
            "The run also priced payoff functions written in Python, which a store doesn't keep. "
            "Their times are part of its grid, so pass them to lhdist.run to get the same paths."
        )
    tables = {name: dict(table) for name, table in resolved.items() if name != "instrument"}
    for key in tables.pop("sweep"):
        name, _, setting = key.partition(".")
        tables[name][setting] = f"swept: {_format(resolved['sweep'][key])}"
    fitted = tables["model"].pop("fitted", {})
    tables["model"] |= {f"fitted.{key}": value for key, value in fitted.items()}
    if leverage := tables["model"].get("leverage"):
        tables["model"]["leverage"] = f"a table of {len(leverage['time']):,} rows"
        section.draw(plot_leverage_table, leverage)
    if history := tables["market"].get("history"):
        days = history["date"]
        tables["market"]["history"] = f"{len(days):,} closes, from {days[0]} to {days[-1]}"
    if job.market.cash_dividends:
        cash = tables["market"]["dividend"]
        tables["market"]["dividend"] = "cash amounts"
        dividends = xr.Dataset({key: ("n", values) for key, values in cash.items()})
        section.tabulate("Cash dividends", dividends, {"time": "time (years)", "amount": "amount"})
    tables |= {name: dict(result.attrs[name]) for name in ("diagnostics", "versions")}
    del tables["diagnostics"]["warnings"]
    for name, table in tables.items():
        if table:
            section.tables.append(_settings_table(name.capitalize(), table))

    if job.model.weights is not None:
        kernel = xr.Dataset({key: ("n", resolved["model"][key]) for key in ("weights", "speeds")})
        section.tabulate("Kernel", kernel, {"weights": "weight", "speeds": "speed"})
    for quotes in (*tables["model"].values(), *tables["market"].values()):
        if isinstance(quotes, dict):
            _add_curve(section, job.scenarios()[0], quotes)
    return section


def _settings_table(title: str, table: Mapping[str, Any]) -> HtmlTable:
    shown = {key: _format(value) for key, value in table.items() if value is not None}
    columns = [HtmlColumn("name", False, [*shown]), HtmlColumn("value", False, [*shown.values()])]
    return HtmlTable(title, columns, folded=False)


def _format(value: Any) -> str:
    match value:
        case bool():
            return str(value).lower()
        case float():  # A number that was typed keeps its digits, and one such as 1/12 is cut.
            return f"{value:.10g}" if float(f"{value:.10g}") == value else f"{value:.6g}"
        case dict():
            return "a curve"
        case list() if len(value) > _MAX_LISTED:
            return f"{len(value):,} values, from {_format(value[0])} to {_format(value[-1])}"
        case list():
            return ", ".join(map(_format, value))
    return str(value)


def _add_curve(section: HtmlSection, job: Job, quotes: Mapping[str, list[float]]) -> None:
    """Add a curve's quotes as a table, and draw them beside the curve that the model uses."""
    (kind,) = set(quotes) - {"time"}
    name, units, scale = _QUOTES[kind]
    expiries = np.array(quotes["time"])
    times = np.linspace(0, max(expiries[-1], job.observed_times()[-1]), 401)[1:]
    if kind in ("rate", "dividend"):
        model = -np.log(getattr(job.market.build(), kind).discount(times)) / times
    elif kind == "vol":
        model = np.sqrt(job.model.build().swap_variance.integral(times) / times)
    elif kind == "variance_floor":
        model = np.interp(times, expiries, quotes[kind])
    else:
        model = job.model.build().swap_variance(times)
    quoted = "expiry", scale * np.array(quotes[kind]), {"long_name": name, "units": units}
    curve = xr.Dataset(
        {"quote": quoted, "model": ("time", scale * model)},
        {"expiry": expiries, "expiry_date": ("expiry", dates_at(expiries, job)), "time": times},
    )
    section.draw(plot_quotes, curve)
    section.tabulate(name.capitalize(), curve, {"expiry": "time (years)", "quote": units})


def _command(result: xr.Dataset) -> str:
    """Return the command that computes the result again."""
    if result.attrs["kind"] == "scenarios":
        return "lhdist scenarios job.toml --shocks SHOCKS"
    if result.attrs["kind"] != "convergence":
        return "lhdist run job.toml --out run.zarr"
    if "store" in result.dims:
        return shlex.join(["lhdist", "converge", *result["store"].to_numpy().tolist()])
    steps, schemes = (",".join(map(str, result[dim].to_numpy())) for dim in ("steps", "scheme"))
    tolerance = f" --tolerance {result.attrs['tolerance']}" if "tolerance" in result.attrs else ""
    return f"lhdist converge job.toml --steps {steps} --schemes {schemes}{tolerance}"
