"""The distribution of the paths through time: quantiles, and moments beside their exact values."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from lhdist.analysis.exact_comparison import exact_moments, noise_limit
from lhdist.analysis.scan import Times, chosen_times, require_quantities, require_times, scan
from lhdist.analysis.source import PathSource
from lhdist.analysis.task import PROBABILITIES, Moments, Quantiles
from lhdist.arrays import Floats
from lhdist.engine.diagnostics import EQUITY_LIMIT, FUTURE_LIMIT, VIX_LIMIT, bias_remedy
from lhdist.store.chunks import TIME_ATTRS

_ROUNDING = 1e-7  # of float32, relative
_SIDES = ("simulated", "exact")

# Each moment on the scale of a price or a vol, as a function of its value, the time and E[X]. Then
# the least bias on that scale that is worth a warning, and the scale's units.
_SCALES: dict[str, tuple[Callable[[Floats, Floats, Floats], Floats], float, str]] = {
    "E[S]": (lambda s, t, _: 125 * np.log(s) / np.sqrt(t), EQUITY_LIMIT, "vol points at the money"),
    "E[V]": (lambda v, t, _: 100 * np.sqrt(v), VIX_LIMIT, "vol points"),
    "E[X]": (lambda x, t, _: 100 * np.sqrt(x / t), EQUITY_LIMIT, "vol points"),
    "Var X": (
        lambda variance, t, mean: 50 * np.sqrt(np.log1p(variance / mean**2) / t),
        VIX_LIMIT,
        "points of the volatility of √X",
    ),
    "E[VIX²]": (lambda square, t, _: np.sqrt(square), FUTURE_LIMIT, "index points"),
}


def check_moments(source: PathSource, times: Times = None) -> xr.Dataset:
    """Those of E[S], E[V], E[X], Var X and E[VIX²] whose quantities were kept."""
    times, job = chosen_times(source, times), source.job
    truth = exact_moments(job.model.build(), times, job.simulation.vix_window)
    mean_x = truth["integrated_variance_mean"].data
    wanted = {
        "E[S]": (Moments("spot", source.context.market.forward(times)), "currency"),
        "E[V]": (Moments("variance", truth["forward_variance"].data), "1/year"),
        "E[X]": (Moments("integrated_variance", mean_x), "1"),
        "E[VIX²]": (Moments("vix", truth["forward_vix"].data ** 2, power=2), "index points²"),
    }
    lacking = {moments.quantity for moments, _ in wanted.values()} - set(source.layout.quantities)
    kept = {name: each for name, each in wanted.items() if each[0].quantity not in lacking}
    if not kept:
        require_quantities(source, lacking)

    rows = []
    totals = scan(source, times, [moments for moments, _ in kept.values()])
    for (name, (moments, units)), sums in zip(kept.items(), totals, strict=True):
        found = moments.estimate(sums)
        rows.append((name, units, found.mean, found.stderr(mean=1), moments.centre))
        if name == "E[X]":
            variance = found.variance * found.count / (found.count - 1)
            exact = truth["integrated_variance_variance"].data
            rows.append(("Var X", "1", variance, found.stderr(variance=1), exact))
    result = _table(*map(np.array, zip(*rows, strict=True)))
    result.coords["time"] = ("time", times, TIME_ATTRS)
    notes = [f"The run didn't keep {', '.join(sorted(lacking))}."] * bool(lacking)
    return source.attach_metadata(result, "moments", _warnings(result, source, mean_x), notes)


def _table(
    names: np.ndarray, units: np.ndarray, value: np.ndarray, stderr: np.ndarray, exact: np.ndarray
) -> xr.Dataset:
    noise = np.hypot(stderr, _ROUNDING * exact) + 1e-15
    columns = {
        "simulated": (value, "moment of the paths"),
        "stderr": (stderr, "standard error of the moment"),
        "exact": (exact, "exact moment"),
        "error_in_stderrs": ((value - exact) / noise, "error in standard errors"),
    }
    result = xr.Dataset(coords={"moment": names, "units": ("moment", units)})
    for name, (values, long_name) in columns.items():
        result[name] = (("moment", "time"), values, {"long_name": long_name})
    return result


def _warnings(result: xr.Dataset, source: PathSource, mean_x: Floats) -> list[str]:
    wild_from, warnings = source.context.moment_explosion_time, []
    if "E[S]" in result["moment"] and result["time"][-1] >= wild_from:
        warnings.append(
            f"from time {wild_from:.4g} the spot's variance is infinite, so its mean tends to be "
            "too low and its standard error too small."
        )
    limit, times, biased = noise_limit(result["exact"].size), result["time"].data, []
    for name in result["moment"].data:
        moment = result.sel(moment=name)
        convert, least, units = _SCALES[name]
        with np.errstate(divide="ignore", invalid="ignore"):
            simulated, exact = (convert(moment[key].data, times, mean_x) for key in _SIDES)
        gaps = np.where(abs(moment["error_in_stderrs"]) > limit, simulated - exact, 0.0)
        if abs(worst := max(np.nan_to_num(gaps), key=abs)) > least:
            biased.append(f"{name} by {worst:+.2g} {units}")
    if biased:
        warnings.append(
            "moments miss their exact values by more than noise explains: "
            f"{', '.join(biased)}. {bias_remedy(source.job.simulation)}"
        )
    return warnings


LABELS = {
    "spot": {"long_name": "spot", "units": "currency"},
    "variance": {"long_name": "variance V", "units": "1/year"},
    "integrated_variance": {"long_name": "integrated variance X", "units": "1"},
    "driver": {"long_name": "driver Z", "units": "1"},
    "vix": {"long_name": "VIX", "units": "index points"},
}

_SAMPLES = 5


def fan(source: PathSource, quantity: str, times: Times = None) -> xr.Dataset:
    """A quantity's quantiles from time 0, and its first few paths."""
    times, quantiles = np.append(0.0, chosen_times(source, times)), Quantiles(quantity)
    (sums,) = scan(source, times, [quantiles])
    first, _ = source.reader.read(0, {quantity}, require_times(source, times))
    result = quantile_table(quantiles, sums, times, source.layout.paths)
    result["samples"] = (("time", "path"), first[quantity][:, :_SAMPLES].copy(), LABELS[quantity])
    return source.attach_metadata(result, "fan")


def quantile_table(quantiles: Quantiles, sums: Floats, times: Floats, paths: int) -> xr.Dataset:
    values, stderr = quantiles.estimate(sums, paths)
    dims, label = ("time", "probability"), LABELS[quantiles.quantity]
    return xr.Dataset(
        {
            "quantiles": (dims, values, label | {"long_name": f"{label['long_name']} quantile"}),
            "quantiles_stderr": (dims, stderr, label | {"long_name": "quantile's standard error"}),
        },
        {
            "time": ("time", times, TIME_ATTRS),
            "probability": ("probability", PROBABILITIES, {"long_name": "probability"}),
        },
    )
