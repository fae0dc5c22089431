"""What a run returns: prices and paths as labelled datasets."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from lhdist.analytic.black import black_delta, black_vega, implied_vol
from lhdist.arrays import Floats
from lhdist.engine.greeks import BUCKETS, BY_BUCKET, bucket_name
from lhdist.estimators.book import BookEstimator
from lhdist.estimators.estimate import Estimate
from lhdist.instruments.base import VolQuote
from lhdist.instruments.registry import payoff_class, side_of, status_of
from lhdist.instruments.terms import Instrument, is_future
from lhdist.job.settings import combinations
from lhdist.job.simulation import GREEKS
from lhdist.job.spec import Job
from lhdist.model.grid import SAME_TIME
from lhdist.model.market import Market
from lhdist.parsing.calendars import OPEN_TO_CLOSE, is_morning
from lhdist.schemes.base import GUARDS
from lhdist.store.layout import LONG_NAMES, TIME_ATTRS, Layout

if TYPE_CHECKING:
    from lhdist.store.store import Store  # Exact prices don't wait for Zarr to be imported.

RARE, HEAVY_TAIL, BIASED, NOISY = "rare", "heavy_tail", "biased", "noisy"

MONEY = "currency, or index points for the VIX"

_MEANINGS = {
    "d_theta": "derivative in the model's long-run variance θ",
    "d_rho": "derivative in the model's correlation ρ",
}
_NEEDS = ("needed_refinement", "needed_paths")
_RESULT_ATTRS = ("kind", "status", "job", "grid", "custom_payoffs", "diagnostics", "versions")


def price_table(book: BookEstimator, estimates: Mapping[str, Estimate]) -> xr.Dataset:
    """Return the prices, Greeks, implied vols and flags, each with its standard error."""
    instruments, rows = book.instruments, slice(len(book.instruments))
    price = estimates["price"]
    unreached = price.effective_paths[rows] == 0
    table: dict[str, xr.Variable] = {}
    heavy_tailed = book.heavy_tailed()

    def flags(estimate: Estimate, of: str) -> xr.Variable:
        marks = np.array(np.broadcast_arrays(estimate.biased, estimate.rare, estimate.noisy))
        words = np.select([heavy_tailed, *marks[:, rows]], [HEAVY_TAIL, BIASED, RARE, NOISY], "")
        return column(words.astype(object), f"why {of} can't be trusted")

    for name, estimate in estimates.items():
        meaning = _MEANINGS.get(name, name)
        stderr = "stderr" if name == "price" else f"{name}_stderr"
        table[name] = column(estimate.value[rows], f"{meaning} of one unit")
        errors = np.where(unreached, np.nan, estimate.stderr[rows])
        table[stderr] = column(errors, f"standard error of the {name}")
        if name != "price":
            table[f"{name}_flag"] = flags(estimate, f"the {name} or its standard error")
        total = "total" if name == "price" else f"total_{name}"
        total_stderr = np.nan if unreached.size and unreached.all() else estimate.total_stderr
        table[total] = column(estimate.total, f"{meaning} of the whole book")
        table[f"{total}_stderr"] = column(total_stderr, f"standard error of the {total}")
    for name in ("price", "stderr", "total", "total_stderr"):
        table[name].attrs["units"] = MONEY

    vols, vol_errors = vols_with_errors(book, price)
    table["implied_vol"] = column(vols, "implied volatility", "1/√year")
    table["implied_vol_stderr"] = column(vol_errors, "standard error of the vol", "1/√year")
    table["flag"] = flags(price, "the standard error")
    table["note"] = note_column(instruments, book.context.market.close)
    table |= paid_columns(instruments, book.context.paid_today)
    return stack_buckets(xr.Dataset(table, instrument_table(instruments).coords))


def stack_buckets(table: xr.Dataset) -> xr.Dataset:
    """Stack the variables whose names hold a `bucket_name` along a new dimension, `bucket`."""
    labels = [label for label in BUCKETS if bucket_name(label) in table]
    if not labels:
        return table
    first = bucket_name(labels[0])
    stacked = table.drop_vars([name for name in table if bucket_name("") in str(name)])
    for name in (str(name) for name in table if first in str(name)):
        parts = [table[name.replace(first, bucket_name(label))].variable for label in labels]
        variable = xr.Variable.concat(parts, "bucket").transpose(..., "bucket")
        variable.attrs = {
            key: text.replace(first, BY_BUCKET) for key, text in parts[0].attrs.items()
        }
        stacked[name.replace(first, BY_BUCKET)] = variable
    attrs = {"long_name": "tenor on the forward variance curve"}
    return stacked.assign_coords(bucket=("bucket", np.array(labels, object), attrs))


def unstack_buckets(table: xr.Dataset) -> xr.Dataset:
    """Give each bucket variables of its own, such as `vega_1Y_stderr`, for a flat table."""
    if "bucket" not in table.dims:
        return table
    return table.drop_dims("bucket").assign(
        {
            str(name).replace(BY_BUCKET, f"vega_{label}"): values.variable.isel(bucket=index)
            for index, label in enumerate(table["bucket"].data)
            for name, values in table.items()
            if "bucket" in values.dims
        }
    )


def note_column(instruments: Sequence[Instrument], close: float) -> xr.Variable:
    """Return what has happened to each trade, such as "knocked out", or else an empty text."""
    notes = np.array([status_of(instrument, close).note for instrument in instruments], object)
    return column(notes, "what has already happened to the trade")


def paid_columns(
    instruments: Sequence[Instrument], paid: Mapping[Instrument, float]
) -> dict[str, xr.Variable]:
    """Return what each row and the whole book are paid today, which no price includes."""
    cash = np.array([paid.get(each, 0.0) if paid else 0.0 for each in instruments])
    held = np.array([each.quantity for each in instruments])
    total = cash[held != 0] @ held[held != 0]
    return {
        "paid_today": column(cash, "cash that one unit pays today", MONEY),
        "total_paid_today": column(float(total), "cash that the whole book pays today", MONEY),
    }


def stored_prices(store: "Store") -> xr.Dataset:
    return in_table_order(store.read_table("prices"))


def in_table_order(table: xr.Dataset) -> xr.Dataset:
    """Return stored prices in the order of `price_table`, since Zarr keeps no order."""
    measures = ["", *GREEKS, "implied_vol"]
    endings = [("", ""), ("", "stderr"), ("", "flag"), ("total", ""), ("total", "stderr")]
    order = [
        "_".join(filter(None, (first, measure, last))) or "price"
        for measure in measures
        for first, last in endings
        if measure or last != "flag"
    ]
    order += ["flag", "bias", "error_bound", "implied_vol_bias", "implied_vol_error_bound"]
    order += ["tolerance_status", "note", "paid_today", "total_paid_today"]
    return table[list(dict.fromkeys(name for name in (*order, *table) if name in table))]


def instrument_table(instruments: Sequence[Instrument]) -> xr.Dataset:
    """Return the labels of each row, as coordinates along `instrument`."""

    def field(name: str, dtype: type) -> np.ndarray:
        return np.array([getattr(instrument, name) for instrument in instruments], dtype)

    terms = np.array([describe_terms(instrument) for instrument in instruments], object)
    return xr.Dataset(
        coords={
            "id": column(field("id", object), "id"),
            "type": column(field("type", object), "type"),
            "expiry": column(field("expiry", float), "expiry", "years"),
            "strike": column(field("strike", float), "strike"),
            "terms": column(terms, "the other terms of the contract"),
            "position": column(field("quantity", float), "quantity held"),
        }
    )


def describe_terms(instrument: Instrument, today: date | None = None) -> str:
    """Return the terms that have no column of their own, such as "barrier 80, down, in"."""
    words, used = [], instrument.used_terms - {"strike"}
    for name, declared in instrument.declared_terms().items() if used else ():
        value, title = getattr(instrument, name), name.replace("_", " ")
        if name not in used:
            continue
        if declared.kind == "word":
            words.append(value)
        elif declared.kind == "flag":
            words.append(title if value else f"no {title}")
        elif isinstance(value, str):
            words.append(f"{value} {title}")
        elif declared.kind == "time" and today and (day := _dates(np.array([value]), today)[0]):
            words.append(f"{title} {day}")
        elif declared.kind == "schedule":
            words.append(f"{len(value)} {title}" + ("" if name.endswith("s") else " dates"))
        else:
            ends = dict.fromkeys(np.atleast_1d(value)[[0, -1]].tolist())
            words.append(f"{title} " + " to ".join(f"{end:.6g}" for end in ends))
    if is_morning(instrument.expiry):
        words.append("AM settlement")
    return ", ".join(words)


def with_expiry_dates(result: xr.Dataset, job: Job) -> xr.Dataset:
    """Add `expiry_date` beside `expiry`, if the job has a valuation date.

    It is ISO text, and is empty where the expiry isn't a whole number of days away. If the result's
    rows are the job's instruments, the times in their `terms` become dates too.
    """
    today, book = job.market.valuation_date, job.instruments
    if today is None or "expiry" not in result.coords:
        return result
    expiry = result["expiry"]
    labels = {
        "expiry_date": (expiry.dims, _dates(expiry.data, today), {"long_name": "expiry date"})
    }
    if "terms" in result.coords and [each.expiry for each in book] == [*expiry.data[: len(book)]]:
        terms = result["terms"].data.astype(object)
        for row in np.flatnonzero(terms[: len(book)] != ""):
            terms[row] = describe_terms(book[row], today)
        labels["terms"] = (expiry.dims, terms, result["terms"].attrs)
    return result.assign_coords(labels)


def _dates(times: Floats, today: date) -> np.ndarray:
    days = np.round(365 * times)
    dates = (np.datetime64(today) + days.astype("timedelta64[D]")).astype(str)
    early = days / 365 - times
    has_date = (abs(early) < SAME_TIME) | (abs(early - OPEN_TO_CLOSE) < SAME_TIME)
    return np.where(has_date, dates, "").astype(object)


def column(values: ArrayLike, long_name: str, units: str | None = None) -> xr.Variable:
    """Return a variable that has a value for each instrument, or one for the whole book."""
    attrs = {"long_name": long_name} | ({"units": units} if units else {})
    return xr.Variable(("instrument",) * np.ndim(values), np.asarray(values), attrs)


def implied_vols(
    instruments: Sequence[Instrument],
    market: Market,
    prices: Floats,
    vix_futures: Floats,
    resolution: Floats | float = 0.0,
) -> tuple[Floats, Floats]:
    """Return each row's implied vol, or NaN, and the derivative of its price in that vol.

    The `vol_quote` of a row's payoff class says which vol is meant.
    """
    expiry = np.array([each.expiry if is_future(each.expiry) else np.nan for each in instruments])
    rows = [(payoff_class(each), each) for each in instruments]
    strike = np.array([payoff.strike_of(each) or np.nan for payoff, each in rows], float)
    paid = np.array([each.payment_time for each in instruments], float)
    notional = np.array([payoff.notional(each) for payoff, each in rows], float)
    discount = np.where(np.isnan(expiry), np.nan, notional * market.discount(paid))
    sides = [side_of(each) for each in instruments]
    quotes = np.array([payoff.vol_quote for payoff, _ in rows], object)
    forward = np.select(
        [quotes == VolQuote.BLACK_ON_FORWARD, quotes == VolQuote.BLACK_ON_VIX_FUTURE],
        [market.forward(expiry), vix_futures],
        np.nan,
    )
    vols = implied_vol(prices / discount, forward, strike, expiry, sides, resolution / discount)
    slopes = black_vega(forward, strike, expiry, vols)
    fair = np.maximum(prices / discount + np.nan_to_num(strike), 0.0)
    swaps = [quotes == VolQuote.ROOT_OF_FAIR_STRIKE, quotes == VolQuote.FAIR_STRIKE]
    return (
        np.select(swaps, [np.sqrt(fair), fair], vols),
        discount * np.select(swaps, [2 * np.sqrt(fair), 1.0], slopes),
    )


@np.errstate(divide="ignore", invalid="ignore")
def vols_with_errors(book: BookEstimator, price: Estimate) -> tuple[Floats, Floats]:
    """Return the implied vols and their standard errors.

    A VIX option's vol is implied from the simulated future, so its noise is that of
    call - Δ · future. By parity, that follows from the noise of the call, the put and the future.
    """
    instruments, market, count = book.instruments, book.context.market, len(book.instruments)
    options = np.array(list(book.vix_legs), int)
    call, put, future = np.array(list(book.vix_legs.values()), int).reshape(-1, 3).T
    futures = np.full(count, np.nan)
    futures[options] = price.value[future]
    vols, slopes = implied_vols(instruments, market, price.value[:count], futures)

    expiry = np.array([instruments[row].expiry for row in options])
    strike = np.array([instruments[row].strike for row in options], float)
    delta = black_delta(futures[options], strike, expiry, vols[options])
    variance = price.stderr**2
    hedged = (1 - delta) * variance[call] + delta * variance[put]
    hedged -= delta * (1 - delta) * variance[future] * market.discount(expiry) ** 2
    stderr = price.stderr[:count].copy()
    stderr[options] = np.sqrt(np.maximum(hedged, 0.0))
    return vols, np.where(price.effective_paths[:count] == 0, np.nan, stderr / slopes)


def with_paths(prices: xr.Dataset, layout: Layout, arrays: Mapping[str, np.ndarray]) -> xr.Dataset:
    """Return the prices and the paths gathered in memory, labelled as they are in a store."""
    paths, labels = {}, {"time": xr.Variable("time", np.array(layout.times), TIME_ATTRS)}
    for name, (dim, _) in layout.arrays.items():
        values = arrays[name][..., : layout.paths].T
        paths[name] = xr.Variable(("path", "time", dim), values, {"long_name": LONG_NAMES[name]})
        labels[dim] = xr.Variable(dim, layout.labels(dim))
    return xr.Dataset({**paths, **prices.data_vars}, labels, prices.attrs)


def result_attrs(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """Return those attributes of a store that its result shows."""
    return {key: attrs[key] for key in _RESULT_ATTRS if key in attrs}


def over_sweep(job: Job, scenarios: Sequence[xr.Dataset]) -> xr.Dataset:
    """Stack the scenarios' results, with a dimension such as `hurst` for each key of the sweep.

    The paths are included only if every scenario has the same number of them. A Greek that only
    some scenarios have, such as `d_hurst`, is NaN in the others.
    """
    dims, shape = [key.partition(".")[2] for key in job.sweep], tuple(map(len, job.sweep.values()))
    swept = xr.Dataset(coords=scenarios[0].coords)
    for dim, (key, values) in zip(dims, job.sweep.items(), strict=True):
        swept.coords[dim] = dim, np.array(values), {"long_name": key}
    tables = [each.variables for each in scenarios]  # A DataArray is far slower to look up.
    for name, first in {name: each.variables[name] for each in scenarios for name in each}.items():
        missing = np.broadcast_to(
            np.array("" if first.dtype.kind in "OTU" else np.nan), first.shape
        )
        arrays = [each[name].data if name in each else missing for each in tables]
        if all(array.shape == first.shape for array in arrays):
            stacked = np.stack(arrays).reshape(shape + first.shape)
            swept[name] = (*dims, *first.dims), stacked, first.attrs
    return swept


def scenario_labels(job: Job) -> list[str]:
    """Return a label such as "model.hurst = 0.1, model.rho = -0.7" for each scenario."""
    return [
        ", ".join(f"{key} = {value:g}" for key, value in point.items())
        for point in combinations(job.sweep)
    ]


def sweep_diagnostics(job: Job, each: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Add up the scenarios' counts, and prefix each warning with its scenario."""
    added = ("paths", "chunks", "cpu_seconds", *GUARDS)
    most_biased = max(each, key=lambda one: one.get("step_bias_bound", 0.0))
    return (
        each[0]
        | {key: text for key, text in most_biased.items() if key.startswith("step_bias")}
        | {key: sum(one[key] for one in each) for key in added}
        | {key: max(one[key] for one in each) for key in _NEEDS if key in each[0]}
        | {
            "scenarios": len(each),
            "warnings": [
                f"with {label}: {warning}"
                for label, one in zip(scenario_labels(job), each, strict=True)
                for warning in one["warnings"]
            ],
        }
    )
