"""The spot's implied volatility: its surface, and its skew at the money."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from scipy.special import ndtr

from lhdist.analysis.binning import BinnedBook
from lhdist.analysis.exact_comparison import with_some_exact
from lhdist.analysis.reprice import book_estimator, prices_from_sums
from lhdist.analysis.scan import Analysis, Strikes, Times, chosen_expiries, chosen_strikes
from lhdist.analysis.source import PathSource
from lhdist.arrays import Floats
from lhdist.engine.diagnostics import flag_warnings
from lhdist.engine.results import RARE
from lhdist.instruments.terms import Instrument

# The default strikes, in standard deviations of the log-spot at the last expiry. They are closer
# together at the money, where the first expiry's smile lies.
_USUAL_STRIKES = np.array([-30, -24, -18, -13, -9, -6, -4, -2, -1, 0, 1, 2, 4, 6, 9, 13, 17]) / 10

_EXPIRY_ATTRS = {"long_name": "expiry", "units": "years"}
_SIMULATED = ["price", "stderr", "implied_vol", "implied_vol_stderr"]
_ERRORS = ["error", "implied_vol_error", "error_in_stderrs"]

WithMessages = tuple[xr.Dataset, list[str], list[str]]
"""A dataset, with its warnings and its notes."""


def implied_surface(source: PathSource, strikes: Strikes = None, times: Times = None) -> xr.Dataset:
    """Return out-of-the-money calls and puts, and their vols, along `expiry` and `strike`."""
    return plan_surface(source, strikes, times).run()


def plan_surface(
    source: PathSource, strikes: Strikes = None, times: Times = None, binned: bool = False
) -> Analysis:
    """Prepare the analysis that `implied_surface` runs, or a faster one on `binned` paths."""
    market, expiries = source.context.market, chosen_expiries(source, times)
    forwards = market.forward(expiries)
    width = np.sqrt(source.job.model.build().swap_variance.integral(expiries[-1]))
    width += abs(np.log(forwards[-1] / market.spot))
    levels = chosen_strikes(strikes, market.spot * np.exp(width * _USUAL_STRIKES), digits=3)
    options = [
        Instrument("surface", "call" if strike >= forward else "put", expiry, strike)
        for expiry, forward in zip(expiries.tolist(), forwards, strict=True)
        for strike in levels.tolist()
    ]

    def arrange(table: xr.Dataset) -> WithMessages:
        grid, warnings, notes = smile_grid(table, "currency", strikes is not None)
        grid["forward"] = ("expiry", forwards, {"long_name": "forward", "units": "currency"})
        return grid, warnings, notes

    return _plan_options(source, "surface", options, times, arrange, binned)


def at_the_money_skew(source: PathSource, times: Times = None) -> xr.Dataset:
    """Return dσ/d ln K at the forward, along `expiry`.

    A digital put is the derivative of a put in its strike, so no strike needs to be bumped.
    """
    return plan_skew(source, times).run()


def plan_skew(source: PathSource, times: Times = None, binned: bool = False) -> Analysis:
    """Prepare the analysis that `at_the_money_skew` runs, or a faster one on `binned` paths."""
    market, expiries = source.context.market, chosen_expiries(source, times)
    options = [
        Instrument("skew", kind, expiry, float(market.forward(expiry)))
        for kind in ("put", "digital_put")
        for expiry in expiries.tolist()
    ]

    def skew(vol: Floats, digital: Floats) -> Floats:
        d1 = vol * np.sqrt(expiries) / 2
        vega = np.exp(-(d1**2) / 2) * np.sqrt(expiries / (2 * np.pi))
        return (digital / market.discount(expiries) - ndtr(d1)) / vega

    def arrange(table: xr.Dataset) -> WithMessages:
        vols = ("implied_vol", "implied_vol_stderr", "exact_implied_vol")
        vol, vol_stderr, exact_vol = (table[name].data[: expiries.size] for name in vols)
        digital, digital_stderr, exact_digital = (
            table[name].data[expiries.size :] for name in ("price", "stderr", "exact")
        )
        simulated = skew(vol, digital)
        # The sum of the two parts bounds the error, whatever their correlation. The vol's is small.
        stderr = abs(skew(vol, digital + digital_stderr) - simulated)
        stderr += abs(skew(vol + vol_stderr, digital) - simulated)
        columns = {
            "skew": (simulated, "at-the-money skew dσ/d ln K"),
            "skew_stderr": (stderr, "standard error of the skew"),
            "exact_skew": (skew(exact_vol, exact_digital), "exact skew"),
            "implied_vol": (vol, "at-the-money implied volatility"),
            "implied_vol_stderr": (vol_stderr, "standard error of the vol"),
            "exact_implied_vol": (exact_vol, "exact implied volatility"),
        }
        result = xr.Dataset(coords={"expiry": ("expiry", expiries, _EXPIRY_ATTRS)})
        for name, (values, long_name) in columns.items():
            result[name] = ("expiry", values, {"long_name": long_name, "units": "1/√year"})
        return result, flag_warnings(table), []

    return _plan_options(source, "skew", options, times, arrange, binned)


def _plan_options(
    source: PathSource,
    kind: str,
    options: list[Instrument],
    times: Times,
    arrange: Callable[[xr.Dataset], WithMessages],
    binned: bool,
) -> Analysis:
    """Prepare to price options, add their exact prices, and `arrange` the table into a result.

    The estimator is the job's own, unless the run kept only the quantities of the other one.
    Only conditional prices can be `binned`, and only if X and Z are all that they depend on.
    """
    can_reduce, can_do_without = source.layout.has_x_and_z, "spot" in source.layout.quantities
    book = book_estimator(source, options, (), None if can_reduce == can_do_without else can_reduce)
    used, observed = len({option.expiry for option in options}), source.grid.observed.size - 1

    def finish(sums: Floats) -> xr.Dataset:
        table, warnings, notes = with_some_exact(prices_from_sums(book, sums), source.job, options)
        if times is None and used < observed:
            notes.append(f"By default, only {used} of the {observed:,} observed times are priced.")
        result, flagged, omitted = arrange(table)
        return source.attach_metadata(result, kind, [*flagged, *warnings], [*notes, *omitted])

    model = book.context.model
    can_bin = book.context.variance_reduction and model.is_plain and not model.leverage
    statistic = BinnedBook(book) if binned and can_bin else book
    return Analysis(source, book.context.times, [statistic], finish)


def smile_grid(table: xr.Dataset, units: str, strikes_given: bool) -> WithMessages:
    """Arrange a table of options, sorted by expiry and then by strike, along those two.

    A price that rests on too few paths draws a warning if the user gave its strike. Otherwise it is
    left out, with a note.
    """
    expiries, strikes = np.unique(table["expiry"]), np.unique(table["strike"])
    omitted = (table["flag"] == RARE) & (not strikes_given)
    warnings = flag_warnings(table.isel(instrument=~omitted.to_numpy()))
    note = (
        f"{int(omitted.sum())} of the {omitted.size} options rest on too few paths, "
        "and are left out."
    )
    table = table.assign(table[[*_SIMULATED, *_ERRORS]].where(~omitted))
    grid = xr.Dataset(
        coords={
            "expiry": ("expiry", expiries, _EXPIRY_ATTRS),
            "strike": ("strike", strikes, {"long_name": "strike", "units": units}),
        }
    )
    for name in ["type", *_SIMULATED, "exact", "exact_implied_vol", *_ERRORS, "flag"]:
        values = table[name].to_numpy().reshape(expiries.size, strikes.size)
        grid[name] = (("expiry", "strike"), values, table[name].attrs)
    for name in ("price", "stderr", "exact", "error"):
        grid[name].attrs["units"] = units
    return grid, warnings, [note] if omitted.any() else []
