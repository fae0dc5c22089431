"""The spot's implied volatility: its surface, and its skew at the money."""

import numpy as np
import xarray as xr
from scipy.special import ndtr

from lhdist.analysis.exact_comparison import with_some_exact
from lhdist.analysis.reprice import price_on
from lhdist.analysis.scan import Strikes, Times, chosen_strikes, chosen_times, spaced
from lhdist.analysis.source import PathSource
from lhdist.arrays import Floats
from lhdist.engine.diagnostics import flag_warnings
from lhdist.engine.results import RARE
from lhdist.instruments.terms import Instrument

# In standard deviations at the last expiry, and dense at the money for the sake of the first.
_USUAL_STRIKES = np.array([-30, -24, -18, -13, -9, -6, -4, -2, -1, 0, 1, 2, 4, 6, 9, 13, 17]) / 10


def implied_surface(source: PathSource, strikes: Strikes = None, times: Times = None) -> xr.Dataset:
    market, expiries = source.context.market, _expiries(source, times)
    reach = np.sqrt(source.job.model.build().forward_variance.integral(expiries[-1]))
    reach += abs(np.log(market.forward(expiries[-1]) / market.spot))
    levels = chosen_strikes(strikes, market.spot * np.exp(reach * _USUAL_STRIKES), digits=3)
    options = [
        Instrument("surface", "call" if strike >= forward else "put", expiry, strike)
        for expiry, forward in zip(expiries.tolist(), market.forward(expiries), strict=True)
        for strike in levels.tolist()
    ]
    table, warnings, notes = _priced(source, options, times)
    grid, doubts, gaps = smile_grid(table, "currency", strikes is not None)
    forward_attrs = {"long_name": "forward", "units": "currency"}
    grid["forward"] = ("expiry", market.forward(expiries), forward_attrs)
    return source.attach_metadata(grid, "surface", [*doubts, *warnings], [*notes, *gaps])


def at_the_money_skew(source: PathSource, times: Times = None) -> xr.Dataset:
    """dσ/d ln K at the forward. A digital is a price's slope in K, so no strike is bumped."""
    market, expiries = source.context.market, _expiries(source, times)
    options = [
        Instrument("skew", kind, expiry, float(market.forward(expiry)))
        for kind in ("put", "digital_put")
        for expiry in expiries.tolist()
    ]
    table, warnings, notes = _priced(source, options, times)
    puts, digitals = (
        {name: values.to_numpy()[half] for name, values in table.items() if values.ndim}
        for half in (slice(expiries.size), slice(expiries.size, None))
    )

    def skew(vol: Floats, digital: Floats) -> Floats:
        d1 = vol * np.sqrt(expiries) / 2
        vega = np.exp(-(d1**2) / 2) * np.sqrt(expiries / (2 * np.pi))
        return (digital / market.discount(expiries) - ndtr(d1)) / vega

    vol, vol_stderr, digital = puts["implied_vol"], puts["implied_vol_stderr"], digitals["price"]
    simulated = skew(vol, digital)
    # Adding the two parts bounds the error whatever their correlation, and the second is small.
    stderr = abs(skew(vol, digital + digitals["stderr"]) - simulated)
    stderr += abs(skew(vol + vol_stderr, digital) - simulated)
    columns = {
        "skew": (simulated, "at-the-money skew dσ/d ln K"),
        "skew_stderr": (stderr, "standard error of the skew"),
        "exact_skew": (skew(puts["exact_implied_vol"], digitals["exact"]), "exact skew"),
        "implied_vol": (vol, "at-the-money implied volatility"),
        "implied_vol_stderr": (vol_stderr, "standard error of the vol"),
        "exact_implied_vol": (puts["exact_implied_vol"], "exact implied volatility"),
    }
    result = xr.Dataset(coords={"expiry": expiry_axis(expiries)})
    for name, (values, long_name) in columns.items():
        result[name] = ("expiry", values, {"long_name": long_name, "units": "1/√year"})
    return source.attach_metadata(result, "skew", [*flag_warnings(table), *warnings], notes)


def _expiries(source: PathSource, times: Times) -> Floats:
    every = chosen_times(source, times)
    return np.array(spaced(every)) if times is None else every


def _priced(
    source: PathSource, options: list[Instrument], times: Times
) -> tuple[xr.Dataset, list[str], list[str]]:
    """Priced with the job's own estimator, or with the other if only its quantities were kept."""
    kept = set(source.layout.quantities)
    can_reduce, can_do_without = {"integrated_variance", "driver"} <= kept, "spot" in kept
    reduce = None if can_reduce == can_do_without else can_reduce
    table, warnings, notes = with_some_exact(
        price_on(source, options, (), reduce), source.job, options
    )
    used, observed = len({option.expiry for option in options}), source.grid.observed.size - 1
    if times is None and used < observed:
        notes.append(f"By default, only {used} of the {observed:,} observed times are priced.")
    return table, warnings, notes


_SIMULATED = ["price", "stderr", "implied_vol", "implied_vol_stderr"]
_EXACT = ["exact", "exact_implied_vol"]
_ERRORS = ["error", "implied_vol_error", "error_in_stderrs"]


def expiry_axis(expiries: Floats) -> xr.Variable:
    return xr.Variable("expiry", expiries, {"long_name": "expiry", "units": "years"})


def smile_grid(
    table: xr.Dataset, units: str, strikes_given: bool
) -> tuple[xr.Dataset, list[str], list[str]]:
    """The grid, the warnings and the notes, from a table in which the strike changes fastest.

    A price that rests on too few paths draws a warning if its strike was asked for. If it wasn't,
    it is left out.
    """
    expiries, strikes = np.unique(table["expiry"]), np.unique(table["strike"])
    unwanted = (table["flag"] == RARE) & (not strikes_given)
    warnings = flag_warnings(table.isel(instrument=~unwanted.to_numpy()))
    note = (
        f"{int(unwanted.sum())} of the {unwanted.size} options rest on too few paths, "
        "and are left out."
    )
    table = table.assign(table[[*_SIMULATED, *_ERRORS]].where(~unwanted))
    grid = xr.Dataset(
        coords={
            "expiry": expiry_axis(expiries),
            "strike": ("strike", strikes, {"long_name": "strike", "units": units}),
        }
    )
    for name in ["type", *_SIMULATED, *_EXACT, *_ERRORS, "flag"]:
        values = table[name].to_numpy().reshape(expiries.size, strikes.size)
        grid[name] = (("expiry", "strike"), values, table[name].attrs)
    for name in ("price", "stderr", "exact", "error"):
        grid[name].attrs["units"] = units
    return grid, warnings, [note] * bool(unwanted.any())
