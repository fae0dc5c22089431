"""The command that fits the model to option quotes."""

import shlex
from statistics import fmean
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import lhdist
from lhdist.cli import options
from lhdist.cli.console import progress, say
from lhdist.cli.options import Format
from lhdist.cli.output import print_facts, rows_of, show
from lhdist.cli.tables import Row, print_table

if TYPE_CHECKING:
    import xarray as xr

_FIT = ("quotes", "rmse", "max_error", "inside_spread")
_QUOTE = ("type", "expiry", "strike", "forward", "discount", "bid_vol", "ask_vol", "market_vol")
_VIX_QUOTE = ("type", "expiry", "strike", "bid_vol", "ask_vol", "market_vol", "model_vol")
_SWAP = ("expiry", "replicated_vol", "model_vol", "extrapolated")
_MOST_NOTES, _MOST_SWAPS = 20, 8


def _text(metavar: str, help: str) -> Any:
    return Option(metavar=metavar, help=help)


def calibrate(
    quotes: Annotated[
        list[str],
        Argument(metavar="QUOTES", help="An option chain, or one for each day or expiry."),
    ],
    out: Annotated[str | None, _text("FILE", "The job file to write, such as model.toml.")] = None,
    report: Annotated[str | None, _text("FILE", "The HTML report to write.")] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace existing files.")] = False,
    valuation_date: Annotated[
        str | None, _text("DATE", "The date of the quotes. By default, the file's own.")
    ] = None,
    spot: Annotated[float | None, _text("X", "The underlying's price.")] = None,
    rate: Annotated[str | None, _text("X", "The rate, if the quotes imply none.")] = None,
    dividend: Annotated[
        str | None, _text("X", "The dividend yield, where the quotes imply no forward.")
    ] = None,
    where: Annotated[
        list[str] | None, _text("COLUMN=VALUE", "Read only the rows with this value.")
    ] = None,
    columns: options.Columns = None,
    ignore_column: Annotated[list[str] | None, _text("TITLE", "Leave a column unread.")] = None,
    expiry: Annotated[
        str | None, _text("DATE", "The expiry, if the file has none. By default, that in its name.")
    ] = None,
    min_expiry: Annotated[str, _text("TIME", "Drop earlier expiries.")] = "0.018",
    max_expiry: Annotated[str | None, _text("TIME", "Drop later expiries, such as 2Y.")] = None,
    min_delta: Annotated[float, _text("X", "Drop strikes with a smaller forward delta.")] = 0.02,
    keep_in_the_money: Annotated[
        bool, Option("--keep-in-the-money", help="Fit options in the money too.")
    ] = False,
    keep_no_bid: Annotated[
        bool, Option("--keep-no-bid", help="Fit options without a bid too.")
    ] = False,
    weights: Annotated[str, _text("equal|spread", "How to weight the quotes.")] = "equal",
    kernel: Annotated[str, _text("NAME", "fractional, heston or exponentials.")] = "fractional",
    fix: Annotated[
        list[str] | None, _text("NAME=VALUE", "Hold a parameter, as in hurst=0.1.")
    ] = None,
    free: Annotated[
        list[str] | None, _text("NAME", "Fit a parameter that is held, such as mean_reversion.")
    ] = None,
    start: Annotated[str | None, _text("JOB", "An earlier model.toml to start from.")] = None,
    compare: Annotated[
        bool | None, Option(help="Fit the other kernels too. The default in a plain fit.")
    ] = None,
    vix: Annotated[
        list[str] | None, _text("FILE", "VIX options to compare the model with, or to fit.")
    ] = None,
    vix_weight: Annotated[
        float | None, _text("X", "The weight of the VIX's errors: 0, or 1/16 with --jumps.")
    ] = None,
    jumps: Annotated[
        bool, Option("--jumps", help="Fit jumps and a variance floor, to match the VIX too.")
    ] = False,
    leverage: Annotated[
        bool, Option("--leverage", help="Fit a leverage function, to match nearly every quote.")
    ] = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    cluster: options.Cluster = None,
    output: options.Output = Format.table,
) -> None:
    """Fit the model to option quotes, and write it as a job."""
    with progress("fitting", "days") as on_progress:
        result = lhdist.calibrate(
            quotes,
            out,
            report=report,
            overwrite=overwrite,
            valuation_date=valuation_date,
            spot=spot,
            rate=rate,
            dividend=dividend,
            where=options.values_by_name("--where", where, "ticker=SPX"),
            columns=options.values_by_name("--column", columns, "strike=K"),
            ignore_columns=ignore_column or (),
            expiry=expiry,
            min_expiry=min_expiry,
            max_expiry=max_expiry,
            min_delta=min_delta,
            keep_in_the_money=keep_in_the_money,
            keep_no_bid=keep_no_bid,
            weights=weights,
            kernel=kernel,
            fix=_fixed(fix),
            free=free or (),
            start=start,
            compare=compare,
            vix=vix or None,
            vix_weight=vix_weight,
            jumps=jumps,
            leverage=leverage,
            progress=on_progress,
            workers=workers,
            scheduler=scheduler,
            cluster=cluster,
        )
    notes = result.attrs["notes"]
    for note in notes[:_MOST_NOTES]:
        say(f"note: {note}")
    if len(notes) > _MOST_NOTES:
        say(f"note: --format json and the report have {len(notes) - _MOST_NOTES:,} more notes.")
    _show(result, output)
    if out and "date" in result.dims:
        say(f"Wrote a job for each day, with its date added to the name {out}.")
    elif out:
        say(f"Wrote {out}. Price a book with: lhdist run {shlex.quote(out)} --set book=book.csv")
    if report:
        say(f"Wrote {report}.")


def _fixed(settings: list[str] | None) -> dict[str, Any]:
    """As with --set, a name may start with "model.", and its last value counts."""
    values = options.values_by_name("--fix", settings, "hurst=0.1")
    return {name.removeprefix("model."): each[-1] for name, each in values.items()}


def _show(result: "xr.Dataset", output: Format) -> None:
    from lhdist.calibration.dataset import date_of, each_day

    days = each_day(result)
    messages = {"warnings": result.attrs["diagnostics"]["warnings"], "notes": result.attrs["notes"]}
    if "date" in result.dims:
        documents = [{"date": date_of(day), **_document(day)} for day in days]
        rows = [_summary(document, output is Format.table) for document in documents]
        show(output, {"days": documents, **messages}, rows)
    elif output is Format.table:
        _print_day(result)
    else:
        rows = rows_of(result, (*_QUOTE, "model_vol", "error", "weight"))
        show(output, _document(result) | messages, rows)


def _document(day: "xr.Dataset") -> dict[str, Any]:
    document = day.attrs["job"] | {
        "fit": rows_of(day, _FIT)[0],
        "kernel": day.attrs["kernel"],
        "parameters": _by_label(day.sel(parameter=day["fitted"]), "parameters"),
        "kernel_rmse": _by_label(day, "kernel_rmse"),
        "dropped": _by_label(day, "dropped"),
        "variance_swaps": _prefixed_rows(day, "swap", _SWAP),
    }
    if "pure_rmse" in day:
        document["pure_fit"] = _prefixed_rows(day, "pure", ("rmse", "inside_spread"))[0]
    if "vix_quote" in day.dims:
        document["vix"] = {
            "fit": _prefixed_rows(day, "vix", _FIT)[0],
            "dropped": _by_label(day, "vix_dropped"),
            "futures": _prefixed_rows(
                _nearest_the_future(day), "vix", ("expiry", "future", "model_future")
            ),
            "options": _prefixed_rows(day, "vix", _VIX_QUOTE),
        }
    return document


def _by_label(day: "xr.Dataset", name: str) -> dict[str, Any]:
    dim = str(day[name].dims[0])
    return {row[dim]: row[name] for row in rows_of(day, (dim, name))}


def _prefixed_rows(day: "xr.Dataset", prefix: str, names: tuple[str, ...]) -> list[Row]:
    rows = rows_of(day, [f"{prefix}_{name}" for name in names])
    return [dict(zip(names, row.values(), strict=True)) for row in rows]


def _nearest_the_future(day: "xr.Dataset") -> "xr.Dataset":
    """Select, at each expiry, the VIX option whose strike is nearest to the market's future."""
    import numpy as np

    order = np.lexsort((abs(day["vix_strike"] - day["vix_future"]), day["vix_expiry"]))
    return day.isel(vix_quote=order[np.unique(day["vix_expiry"][order], return_index=True)[1]])


def _summary(document: dict[str, Any], in_percent: bool) -> Row:
    """Return one row for a day."""
    errors = {f"{kernel}_rmse": rmse for kernel, rmse in document["kernel_rmse"].items()}
    errors |= {key: document["fit"][key] for key in ("max_error", "inside_spread")}
    if "pure_fit" in document:
        errors["levered_rmse"] = document["fit"]["rmse"]
    if "vix" in document:
        errors["vix_rmse"] = document["vix"]["fit"]["rmse"]
    if in_percent:
        errors = {key: _percent(value) for key, value in errors.items()}
    counts = {"quotes": document["fit"]["quotes"], "dropped": sum(document["dropped"].values())}
    return {"date": document["date"], **counts, **document["parameters"], **errors}


def _print_day(day: "xr.Dataset") -> None:
    document = _document(day)
    held = _by_label(day.sel(parameter=~day["fitted"]), "parameters")
    print_facts(
        {
            "kernel": document["kernel"],
            **{name: f"{value:.4g}" for name, value in document["parameters"].items()},
            "held": ", ".join(f"{name} = {value:g}" for name, value in held.items()) or "none",
            **_fit_facts(document),
            **_leverage_facts(document),
        }
    )
    errors = document["kernel_rmse"].items()
    rows = [{"kernel": name, "rmse (vol points)": _points(rmse)} for name, rmse in errors if rmse]
    print_table(rows if len(rows) > 1 else [], "the best fit of each kernel")
    _print_swaps(document["variance_swaps"])
    if "vix" in document:
        print("\nVIX options")
        misses = [
            each["model_future"] - each["future"]
            for each in document["vix"]["futures"]
            if each["model_future"]
        ]
        futures = (
            f"{fmean(miss**2 for miss in misses) ** 0.5:.3f} index points" if misses else "unknown"
        )
        print_facts(_fit_facts(document["vix"]) | {"rmse of the futures": futures})
        names = ("expiry", "future", "model_future", "strike", "market_vol", "model_vol")
        rows = _prefixed_rows(_nearest_the_future(day), "vix", names)
        rows = [row | {name: _percent(row[name]) for name in names[-2:]} for row in rows]
        print_table(rows, "VIX futures, and vols at the money")


def _print_swaps(swaps: list[Row]) -> None:
    """Print the first and the last expiry, and some that are evenly spread between them."""
    shown = sorted({round(i * (len(swaps) - 1) / (_MOST_SWAPS - 1)) for i in range(_MOST_SWAPS)})
    rows = [
        {
            "expiry": swap["expiry"],
            "replicated vol": f"{swap['replicated_vol']:.2%}",
            "model vol": f"{swap['model_vol']:.2%}",
            "error (vol points)": f"{100 * (swap['model_vol'] - swap['replicated_vol']):+.2f}",
            "beyond the strikes": f"{swap['extrapolated']:.1%}",
        }
        for swap in (swaps[i] for i in shown)
    ]
    print_table(rows, "variance swaps, as the quotes replicate them and as the model prices them")


def _fit_facts(document: dict[str, Any]) -> dict[str, str]:
    fit, dropped = document["fit"], document["dropped"].items()
    facts = {
        "quotes fitted": f"{fit['quotes']:,}",
        "quotes dropped": ", ".join(f"{reason} {n:,}" for reason, n in dropped if n) or "none",
        "rmse": f"{_points(fit['rmse'])} vol points",
        "largest error": f"{_points(fit['max_error'])} vol points",
    }
    share = fit["inside_spread"]
    return facts if share is None else facts | {"inside the spread": f"{share:.0%}"}


def _leverage_facts(document: dict[str, Any]) -> dict[str, str]:
    if "pure_fit" not in document:
        return {}
    model, pure = document["model"], document["pure_fit"]
    values, share = model["leverage"]["leverage"], pure["inside_spread"]
    inside = "" if share is None else f", {share:.0%} inside the spread"
    return {
        "leverage": f"from {min(values):.2f} to {max(values):.2f}",
        "errors measured on": f"fresh paths, with {model['fitted']['leverage_steps']:,} steps",
        "without the leverage": f"rmse {_points(pure['rmse'])} vol points{inside}",
    }


def _points(vol: float | None) -> str:
    return "unknown" if vol is None else f"{100 * vol:.3f}"


def _percent(value: float | None) -> str | None:
    return None if value is None else f"{value:.3%}"
