"""The VIX: its futures, distribution and volatility at each time, and its smiles."""

from dataclasses import replace

import numpy as np
import xarray as xr

from lhdist.analysis.distribution import quantile_table
from lhdist.analysis.exact_comparison import with_some_exact
from lhdist.analysis.reprice import prices_from_sums
from lhdist.analysis.scan import (
    Analysis,
    Strikes,
    Times,
    chosen_expiries,
    chosen_strikes,
    chosen_times,
    parse_option,
)
from lhdist.analysis.source import NotKept, PathSource
from lhdist.analysis.statistics import FloorCount, Moments, Quantiles, SampleMoments
from lhdist.analysis.surface import smile_grid
from lhdist.analysis.task import VIX_QUANTITIES, VixFromFactors
from lhdist.arrays import Floats
from lhdist.engine.diagnostics import guard_warnings
from lhdist.estimators.book import VIX_OPTIONS, BookEstimator
from lhdist.instruments.paths import NO_LEVERED_VIX
from lhdist.instruments.terms import Instrument
from lhdist.job.spec import Job
from lhdist.model.grid import SAME_TIME, locate
from lhdist.parsing.dates import parse_positive_time
from lhdist.schemes.base import GUARDS, factor_coordinates
from lhdist.schemes.registry import SCHEMES
from lhdist.schemes.simulator import Simulator

# The default strikes, as multiples of √E[VIX²].
_USUAL_STRIKES = np.array([0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.1, 1.25, 1.5, 1.75, 2, 2.5])
_POINTS, _VOL = "index points", "1/√year"


def analyse_vix(
    source: PathSource,
    window: float | str | None = None,
    strikes: Strikes = None,
    times: Times = None,
) -> xr.Dataset:
    """Return the term structure along `time`, and the smiles along `expiry` and `strike`."""
    return plan_vix(source, window, strikes, times).run()


def plan_vix(
    source: PathSource,
    window: float | str | None = None,
    strikes: Strikes = None,
    times: Times = None,
) -> Analysis:
    """Prepare the analysis that `analyse_vix` runs."""
    if source.job.model.leverage:
        raise NotKept(f"{source.name}: {NO_LEVERED_VIX}")
    own = source.job.simulation.vix_window
    (years,) = parse_option("window", [own if window is None else window], parse_positive_time)
    source = with_window(source, years)
    dates, expiries = chosen_times(source, times), chosen_expiries(source, times)
    root_mean_square = 100 * np.sqrt(source.job.model.build().mean_vix_squared(dates, years))
    levels = chosen_strikes(strikes, root_mean_square.mean() * _USUAL_STRIKES, digits=2)
    contracts = [Instrument("vix", "vix_future", float(time)) for time in dates] + [
        Instrument("vix", kind, float(expiry), strike)
        for kind in VIX_OPTIONS
        for expiry in expiries
        for strike in levels.tolist()
    ]
    book = BookEstimator(contracts, [source.context.at(source.positions(dates))])
    moments, quantiles = Moments("vix", root_mean_square), Quantiles("vix")
    floors = [FloorCount("vix_squared")] if isinstance(source.reader, VixFromFactors) else []

    def finish(
        book_sums: Floats, moment_sums: Floats, quantile_sums: Floats, floored: Floats | None = None
    ) -> xr.Dataset:
        table, rows = _out_of_the_money(prices_from_sums(book, book_sums), dates)
        table, warnings, notes = with_some_exact(table, source.job, [contracts[i] for i in rows])
        futures = table.isel(instrument=slice(dates.size))
        options = table.isel(instrument=slice(dates.size, None))
        smiles, flagged, omitted = smile_grid(options, _POINTS, strikes is not None)
        if expiries.size < dates.size:
            notes.append(f"By default, {expiries.size} of the {dates.size:,} times get a smile.")
        result = _term_structure(futures, moments.estimate(moment_sums), root_mean_square)
        result = result.merge(quantile_table(quantiles, quantile_sums, dates, source.layout.paths))
        result["window"] = ((), years, {"long_name": "VIX window", "units": "years"})
        counted = source if floored is None else _with_floor_count(source, dates, floored)
        return counted.attach_metadata(
            result.merge(smiles), "vix", [*flagged, *warnings], [*notes, *omitted]
        )

    return Analysis(source, dates, [book, moments, quantiles, *floors], finish)


def vol_of_vix(mean: Floats, variance: Floats, time: Floats) -> Floats:
    """Return the yearly volatility of a lognormal variable with this mean and variance."""
    return np.sqrt(np.log1p(np.maximum(variance, 0.0) / mean**2) / time)


@np.errstate(divide="ignore", invalid="ignore")  # A deterministic VIX has a volatility of zero.
def _term_structure(
    futures: xr.Dataset, vix: SampleMoments, root_mean_square: Floats
) -> xr.Dataset:
    """Return the futures and the vol-of-VIX along `time`, with errors and exact values."""
    times, exact = futures["expiry"].to_numpy(), futures["exact"].to_numpy()
    vol = vol_of_vix(vix.mean, vix.variance, times)
    # The derivative of the vol in the variance.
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
    """Return the futures and the out-of-the-money options, and their row numbers.

    The table holds a future for each time, then all the calls, and then the matching puts.
    """
    calls, puts = np.arange(times.size, table.sizes["instrument"]).reshape(2, -1)
    future = table["price"].data[np.searchsorted(times, table["expiry"].data[calls])]
    options = np.where(table["strike"].data[calls] >= future, calls, puts)
    rows = [*range(times.size), *options.tolist()]
    return table.isel(instrument=rows), rows


def with_window(source: PathSource, window: float) -> PathSource:
    """Return the same paths, as if the job had had this `vix_window` and had kept the VIX."""
    own, layout = source.job.simulation.vix_window, source.layout
    if abs(window - own) <= SAME_TIME and ("vix" in layout.quantities or not layout.factors):
        return source
    if not layout.factors:
        raise NotKept(
            f"{source.name} has no factors, which a VIX window other than its own ({own:.6g} "
            "years) needs. Run the job into a new store with store.factors = true, or with "
            f"simulation.vix_window = {window:.12g}."
        )
    assert not isinstance(source.reader, VixFromFactors)
    job = source.job.replace({"simulation.vix_window": window})
    model, times = job.model.build(), source.grid.observed
    mean = model.mean_factors(times)
    loadings = factor_coordinates(model, window, mean).vix_squared
    levels = model.mean_vix_squared(times, window) - mean @ loadings
    return replace(
        source,
        job=job,
        layout=replace(layout, quantities=(*layout.quantities, *VIX_QUANTITIES)),
        context=replace(source.context, means=_simulator(job, source).means),
        reader=VixFromFactors(source.reader, loadings, levels),
    )


def _with_floor_count(source: PathSource, times: Floats, counts: Floats) -> PathSource:
    """Return the source with this window's floors counted, and warned of as in a run."""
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
