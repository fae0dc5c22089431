"""The paths' moments against their exact values. No control is used: it would hide the bias."""

import numpy as np
import xarray as xr
from scipy.special import ndtri

from lhdist.analysis.check import exact_moments
from lhdist.analysis.choices import Times, chosen_times
from lhdist.analysis.scan import require_quantities, scan
from lhdist.analysis.source import Source
from lhdist.analysis.statistics import Moments
from lhdist.store.chunks import TIME_ATTRS

_ROUNDING = 1e-7  # of float32, relative


def check_moments(source: Source, times: Times = None) -> xr.Dataset:
    """Those of E[S], E[V], E[X], Var X and E[VIX²] whose quantities were kept."""
    times, job = chosen_times(source, times), source.job
    truth = exact_moments(job.model.build(), times, job.simulation.vix_window)
    mean_x = truth["integrated_variance_mean"].data
    wanted = {
        "E[S]": (Moments("spot", source.setting.market.forward(times)), "currency"),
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
    return source.sign(result, "moments", _warnings(result, source.setting.wild_from), notes)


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


def _warnings(result: xr.Dataset, wild_from: float) -> list[str]:
    scores, warnings = abs(result["error_in_stderrs"]), []
    if "E[S]" in result["moment"] and result["time"][-1] >= wild_from:
        warnings.append(
            f"from time {wild_from:.4g} the spot's variance is infinite, so its mean tends to be "
            "too low and its standard error too small."
        )
    limit = max(4.0, -float(ndtri(0.005 / scores.size)))
    worst = scores.max("time").to_series()
    if biased := [f"{name} by up to {score:.1f}" for name, score in worst[worst > limit].items()]:
        warnings.append(
            f"moments miss their exact values by more standard errors than noise explains: "
            f"{', '.join(biased)}. Shorten simulation.step if their relative errors matter."
        )
    return warnings
