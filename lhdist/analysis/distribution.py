"""The distribution of the paths through time: quantiles, and moments beside their exact values."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from lhdist.analysis.exact_comparison import noise_limit
from lhdist.analysis.exact_result import exact_moments
from lhdist.analysis.scan import Analysis, Times, chosen_times
from lhdist.analysis.source import PathSource
from lhdist.analysis.statistics import PROBABILITIES, FirstPaths, Moments, Quantiles
from lhdist.arrays import Floats
from lhdist.engine.step_bias import EQUITY_LIMIT, FUTURE_LIMIT, VIX_LIMIT, bias_remedy
from lhdist.store.layout import TIME_ATTRS

LABELS = {
    "spot": {"long_name": "spot", "units": "currency"},
    "variance": {"long_name": "variance V", "units": "1/year"},
    "integrated_variance": {"long_name": "integrated variance X", "units": "1"},
    "driver": {"long_name": "driver Z", "units": "1"},
    "jumps": {"long_name": "jumps of the log-spot, less their mean", "units": "1"},
    "pure_growth": {"long_name": "spot over its forward, without the leverage", "units": "1"},
    "levered_variance": {"long_name": "integral of L² V", "units": "1"},
    "vix": {"long_name": "VIX", "units": "index points"},
}

_FLOAT32_ROUNDING = 1e-7  # The relative error of paths that are stored in single precision.

# A moment's bias is judged on the scale of a price or a vol. Each entry holds the conversion, as a
# function of the moment, the time and E[X]; the smallest bias worth a warning; and the units.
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


def fan(source: PathSource, quantity: str, times: Times = None) -> xr.Dataset:
    """Return a quantity's quantiles from time 0, and its first few paths."""
    return plan_fan(source, quantity, times).run()


def plan_fan(source: PathSource, quantity: str, times: Times = None) -> Analysis:
    """Prepare the analysis that `fan` runs."""
    dates, quantiles = np.append(0.0, chosen_times(source, times)), Quantiles(quantity)

    def finish(sums: Floats, first_paths: Floats) -> xr.Dataset:
        result = quantile_table(quantiles, sums, dates, source.layout.paths)
        result["samples"] = (("time", "path"), first_paths, LABELS[quantity])
        return source.attach_metadata(result, "fan")

    return Analysis(source, dates, [quantiles, FirstPaths(quantity)], finish)


def quantile_table(quantiles: Quantiles, sums: Floats, times: Floats, paths: int) -> xr.Dataset:
    """Return the quantiles and their standard errors along `time` and `probability`."""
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


def check_moments(source: PathSource, times: Times = None) -> xr.Dataset:
    """Compare E[S], E[V], E[X], Var X and E[VIX²] with their exact values, as far as kept."""
    return plan_moments(source, times).run()


def plan_moments(source: PathSource, times: Times = None) -> Analysis:
    """Prepare the analysis that `check_moments` runs."""
    dates, job = chosen_times(source, times), source.job
    exact = exact_moments(job.model.build(), dates, job.simulation.vix_window)
    mean_x = exact["integrated_variance_mean"].data
    wanted = {
        "E[S]": (Moments("spot", source.context.market.forward(dates)), "currency"),
        "E[V]": (Moments("variance", exact["forward_variance"].data), "1/year"),
        "E[X]": (Moments("integrated_variance", mean_x), "1"),
        "E[VIX²]": (Moments("vix", exact["forward_vix"].data ** 2, power=2), "index points²"),
    }
    missing = {moments.quantity for moments, _ in wanted.values()} - set(source.layout.quantities)
    kept = {name: each for name, each in wanted.items() if each[0].quantity not in missing}
    if not kept:
        source.require_quantities(missing)

    def finish(*totals: Floats) -> xr.Dataset:
        rows = []
        for (name, (moments, units)), sums in zip(kept.items(), totals, strict=True):
            sample = moments.estimate(sums)
            rows.append((name, units, sample.mean, sample.stderr(mean=1), moments.centre))
            if name == "E[X]":
                variance = sample.variance * sample.count / (sample.count - 1)
                exact_variance = exact["integrated_variance_variance"].data
                rows.append(("Var X", "1", variance, sample.stderr(variance=1), exact_variance))
        result = _moment_table(*map(np.array, zip(*rows, strict=True)))
        result.coords["time"] = ("time", dates, TIME_ATTRS)
        notes = [f"The run didn't keep {', '.join(sorted(missing))}."] if missing else []
        warnings = _moment_warnings(result, source, mean_x)
        return source.attach_metadata(result, "moments", warnings, notes)

    return Analysis(source, dates, [moments for moments, _ in kept.values()], finish)


def _moment_table(
    names: np.ndarray, units: np.ndarray, value: np.ndarray, stderr: np.ndarray, exact: np.ndarray
) -> xr.Dataset:
    noise = np.hypot(stderr, _FLOAT32_ROUNDING * exact) + 1e-15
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


@np.errstate(divide="ignore", invalid="ignore")
def _moment_warnings(result: xr.Dataset, source: PathSource, mean_x: Floats) -> list[str]:
    """Warn of a heavy-tailed spot, and of any bias that is beyond noise and large enough."""
    explosion_time, warnings = source.context.moment_explosion_time, []
    if "E[S]" in result["moment"] and result["time"][-1] >= explosion_time:
        warnings.append(
            f"from time {explosion_time:.4g} the spot is heavy-tailed, so its mean tends to be "
            "too low and its standard error too small."
        )
    limit, times, biased = noise_limit(result["exact"].size), result["time"].data, []
    for name in result["moment"].data:
        moment = result.sel(moment=name)
        convert, smallest, units = _SCALES[name]
        simulated = convert(moment["simulated"].data, times, mean_x)
        bias = np.nan_to_num(simulated - convert(moment["exact"].data, times, mean_x))
        bias[~(abs(moment["error_in_stderrs"].data) > limit)] = 0.0
        if abs(worst := max(bias, key=abs)) > smallest:
            biased.append(f"{name} by {worst:+.2g} {units}")
    if biased:
        warnings.append(
            "moments miss their exact values by more than noise explains: "
            f"{', '.join(biased)}. {bias_remedy(source.job.simulation)}"
        )
    return warnings
