"""The VIX: its futures, distribution and volatility at each time, and its smiles."""

from dataclasses import replace

import numpy as np
import xarray as xr

from lhdist.analysis.distribution import quantile_table
from lhdist.analysis.exact_comparison import with_some_exact
from lhdist.analysis.scan import (
    NotKept,
    Strikes,
    Times,
    chosen_strikes,
    chosen_times,
    parse_option,
    require_times,
    scan,
    spaced,
)
from lhdist.analysis.source import PathSource
from lhdist.analysis.surface import smile_grid
from lhdist.analysis.task import FloorCount, Moments, OtherWindow, Quantiles, Spread
from lhdist.arrays import Floats
from lhdist.engine.diagnostics import guard_warnings
from lhdist.engine.results import price_table
from lhdist.estimators.book import VIX_OPTIONS, BookEstimator
from lhdist.instruments.terms import Instrument
from lhdist.job.spec import Job
from lhdist.model.grid import SAME_TIME, locate
from lhdist.parsing.dates import parse_positive_time
from lhdist.schemes.base import GUARDS, factor_coordinates
from lhdist.schemes.registry import SCHEMES
from lhdist.schemes.simulator import Simulator

_USUAL_STRIKES = np.array([0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.1, 1.25, 1.5, 1.75, 2, 2.5])  # × √E[VIX²]
_POINTS, _VOL = "index points", "1/√year"


def analyse_vix(
    source: PathSource,
    window: float | str | None = None,
    strikes: Strikes = None,
    times: Times = None,
) -> xr.Dataset:
    """The term structure along `time`, and the smiles along `expiry` and `strike`."""
    own = source.job.simulation.vix_window
    (years,) = parse_option("window", [own if window is None else window], parse_positive_time)
    source, dates = with_window(source, years), chosen_times(source, times)
    expiries = np.array(spaced(dates)) if times is None else dates
    root_mean_square = 100 * np.sqrt(source.job.model.build().mean_vix_squared(dates, years))
    levels = chosen_strikes(strikes, root_mean_square.mean() * _USUAL_STRIKES, digits=2)
    contracts = [Instrument("vix", "vix_future", float(time)) for time in dates] + [
        Instrument("vix", kind, float(expiry), strike)
        for kind in VIX_OPTIONS
        for expiry in expiries
        for strike in levels.tolist()
    ]

    book = BookEstimator(contracts, [source.context.at(require_times(source, dates))])
    moments, quantiles = Moments("vix", root_mean_square), Quantiles("vix")
    floors = [FloorCount()] * isinstance(source.reader, OtherWindow)
    sums = scan(source, dates, [book, moments, quantiles, *floors])
    if floors:
        source = with_floor_count(source, dates, sums[-1])

    table, rows = _out_of_the_money(price_table(book, book.estimate(sums[0])), dates)
    table, warnings, notes = with_some_exact(table, source.job, [contracts[row] for row in rows])
    futures, options = (
        table.isel(instrument=part) for part in (slice(dates.size), slice(dates.size, None))
    )
    smiles, doubts, gaps = smile_grid(options, _POINTS, strikes is not None)
    if len(expiries) < dates.size:
        gaps.append(f"By default, only {len(expiries)} of the {dates.size:,} times get a smile.")
    term = _term_structure(futures, moments.estimate(sums[1]), root_mean_square)
    result = term.merge(quantile_table(quantiles, sums[2], dates, source.layout.paths))
    result["window"] = ((), years, {"long_name": "VIX window", "units": "years"})
    return source.attach_metadata(
        result.merge(smiles), "vix", [*doubts, *warnings], [*notes, *gaps]
    )


def vol_of_vix(mean: Floats, variance: Floats, time: Floats) -> Floats:
    """The yearly volatility of a lognormal variable with the VIX's mean and variance at `time`."""
    return np.sqrt(np.log1p(np.maximum(variance, 0.0) / mean**2) / time)


@np.errstate(divide="ignore", invalid="ignore")  # a VIX that is certain has no volatility
def _term_structure(futures: xr.Dataset, vix: Spread, root_mean_square: Floats) -> xr.Dataset:
    times, exact = futures["expiry"].to_numpy(), futures["exact"].to_numpy()
    vol = vol_of_vix(vix.mean, vix.variance, times)
    slope = 1 / (2 * vol * times * (vix.mean**2 + vix.variance))
    vol_stderr = vix.stderr(mean=-2 * slope * vix.variance / vix.mean, variance=slope)
    exact_vol = vol_of_vix(exact, root_mean_square**2 - exact**2, times)
    columns = {
        "future": (futures["price"].data, "VIX future", _POINTS),
        "future_stderr": (futures["stderr"].data, "standard error of the future", _POINTS),
        "exact_future": (exact, "exact VIX future", _POINTS),
        "future_error": (futures["error"].data, "future less the exact future", _POINTS),
        "vol_of_vix": (vol, "vol-of-VIX", _VOL),
        "vol_of_vix_stderr": (vol_stderr, "standard error of the vol-of-VIX", _VOL),
        "exact_vol_of_vix": (exact_vol, "exact vol-of-VIX", _VOL),
    }
    return xr.Dataset(
        {
            name: ("time", values, {"long_name": long_name, "units": units})
            for name, (values, long_name, units) in columns.items()
        }
    )


def _out_of_the_money(table: xr.Dataset, times: Floats) -> tuple[xr.Dataset, list[int]]:
    """The futures and the out-of-the-money options, and their rows in a table of both sides."""
    calls, puts = np.arange(times.size, table.sizes["instrument"]).reshape(2, -1)
    future = table["price"].data[np.searchsorted(times, table["expiry"].data[calls])]
    options = np.where(table["strike"].data[calls] >= future, calls, puts)
    rows = [*range(times.size), *options.tolist()]
    return table.isel(instrument=rows), rows


def with_window(source: PathSource, window: float) -> PathSource:
    """The same paths, as if the job had had this `vix_window` and kept the VIX."""
    own, layout = source.job.simulation.vix_window, source.layout
    if abs(window - own) <= SAME_TIME and ("vix" in layout.quantities or not layout.factors):
        return source
    if not layout.factors:
        raise NotKept(
            f"{source.name} has no factors, which a VIX window other than its own ({own:.6g} "
            "years) needs. Run the job into a new store with store.factors = true, or with "
            f"simulation.vix_window = {window:.12g}."
        )
    assert not isinstance(source.reader, OtherWindow)
    job = source.job.replace({"simulation.vix_window": window})
    model, times = job.model.build(), source.grid.observed
    mean = model.mean_factors(times)
    loadings = factor_coordinates(model, window, mean).vix_squared
    levels = model.mean_vix_squared(times, window) - mean @ loadings
    means = _simulator(job, source).means
    return replace(
        source,
        job=job,
        layout=replace(layout, quantities=(*layout.quantities, "vix")),
        context=replace(source.context, means=means),
        reader=OtherWindow(source.reader, loadings, levels),
    )


def with_floor_count(source: PathSource, times: Floats, counts: Floats) -> PathSource:
    """The diagnostics count this window's floors at `times`, and warn of them as a run does."""
    job, observed = source.job, source.grid.observed
    events = np.zeros((observed.size, len(GUARDS)), np.intp)
    events[locate(observed, times), GUARDS.index("floored_vix")] = counts
    simulator, paths = _simulator(job, source), source.layout.paths
    found = guard_warnings(job, simulator, observed, events, paths, events.sum(axis=1) > 0)
    known = source.diagnostics["warnings"]
    prefix = f"with a window of {job.simulation.vix_window:.4g} years, "
    warnings = [*known, *(prefix + text for text in found if text not in known)]
    counted = {"floored_vix": int(counts.sum()), "warnings": warnings}
    return replace(source, diagnostics=source.diagnostics | counted)


def _simulator(job: Job, source: PathSource) -> Simulator:
    scheme = SCHEMES[job.simulation.scheme]
    return Simulator(scheme, job.model.build(), source.grid, job.simulation.vix_window)
