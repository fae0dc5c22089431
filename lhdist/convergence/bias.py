"""A study's errors against its references, their order, and the grid that meets a tolerance."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import xarray as xr

from lhdist.arrays import Bools, Floats
from lhdist.convergence.targets import DONE, PRICES, described, name_targets
from lhdist.schemes.registry import SCHEMES

SIGMAS = 3
"""An error within this many standard errors may be noise."""


@dataclass(frozen=True, eq=False)
class _Runs:
    """One target in every run. A run that can't be trusted has NaN for its `step`."""

    scheme: np.ndarray
    step: Floats
    estimate: Floats
    stderr: Floats
    same_seed: Bools

    def noise(self, weights: Floats) -> Floats:
        """The standard error of `weights @ estimate`. Runs of one seed are taken at their worst."""
        parts = np.where(weights == 0, 0.0, abs(weights) * self.stderr)
        return np.sqrt((parts @ self.same_seed * parts).sum(axis=-1))

    def limits(self) -> Floats:
        """Weights for the best scheme's finest run, and then for each pair's first-order limit."""
        for scheme in sorted(SCHEMES, key=lambda name: SCHEMES[name].reference_rank):
            runs = np.flatnonzero((self.scheme == scheme) & np.isfinite(self.step))[::-1]
            steps, first = np.unique(self.step[runs], return_index=True)
            if steps.size > 1:
                picks = np.eye(self.step.size)[runs[first]]
                reach = (steps[:-1] / np.diff(steps))[:, None]
                return np.vstack([picks[0], picks[:-1] - reach * np.diff(picks, axis=0)])
        return np.empty((0, self.step.size))


def with_errors(table: xr.Dataset, truth: xr.Dataset) -> xr.Dataset:
    """Add the reference, and each estimate's error and noise floor."""
    dims, shape = table["estimate"].dims, table["estimate"].shape
    trusted = table["target_step"].where((table["flag"] == "") & table["stderr"].notnull())
    step, estimate, stderr = (
        array.values.reshape(-1, shape[-1]) for array in (trusted, table.estimate, table.stderr)
    )
    scheme, seed = table["scheme"].values.repeat(shape[1]), table["seed"].values.ravel()
    reference, slack = truth["exact"].values.copy(), truth["slack"].values.copy()
    kind = np.where(np.isnan(reference), "none", "exact").astype(object)
    reference_noise, noise, used = 0 * reference, stderr + 0 * reference, np.zeros(step.shape, bool)
    for i in np.flatnonzero(np.isnan(reference)):
        runs = _Runs(scheme, step[:, i], estimate[:, i], stderr[:, i], seed == seed[:, None])
        if len(limits := runs.limits()):
            kind[i], weights = "richardson", limits[1]
            reference[i], slack[i] = weights @ np.nan_to_num(runs.estimate), _slack(runs, limits)
            reference_noise[i], used[:, i] = runs.noise(weights), weights != 0
            noise[:, i] = runs.noise(np.eye(weights.size) - weights)
    floor = np.where(np.isnan(step), np.nan, SIGMAS * noise + slack)
    return table.assign(
        reference=("target", reference),
        reference_kind=("target", kind),
        reference_stderr=("target", reference_noise),
        reference_slack=("target", slack),
        in_reference=(dims, used.reshape(shape)),
        error=(dims, (estimate - reference).reshape(shape)),
        error_stderr=(dims, noise.reshape(shape)),
        noise_floor=(dims, floor.reshape(shape)),
    )


def reference_warnings(table: xr.Dataset) -> list[str]:
    warnings = []
    for scheme, used in table["in_reference"].any("steps").groupby("scheme"):
        if labels := table["target"].values[used.values[0]].tolist():
            warnings.append(
                f"there is no exact price for {name_targets(labels)}. Errors are measured against "
                f"the Richardson extrapolation of the two shortest steps of {scheme}, which has "
                "noise of its own, and falls short of the limit if the order is well below 1."
            )
    if labels := table["target"].values[table["reference_kind"] == "none"].tolist():
        warnings.append(
            f"the error of {name_targets(labels)} is unknown: there is no exact price, and no "
            "scheme has two unflagged runs whose steps differ before the expiry. Add shorter steps."
        )
    return warnings


def _slack(runs: _Runs, limits: Floats) -> float:
    """Twice what was extrapolated, plus any real gap to the limit of the next pair.

    The first covers a true order down to 0.42 when steps halve, and the second a turning point.
    """
    estimate = np.nan_to_num(runs.estimate)
    gaps = limits[2:3] - limits[1]
    drift = np.maximum(abs(gaps @ estimate) - SIGMAS * runs.noise(gaps), 0.0).sum()
    finest, limit = limits[:2] @ estimate
    return float(2 * abs(limit - finest) + drift + 1e-9 * abs(limit))


def with_orders(table: xr.Dataset) -> xr.Dataset:
    """The runs behind an extrapolation are left out: their errors have order 1 by construction."""
    clear = (abs(table["error"]) > table["noise_floor"]) & ~table["in_reference"]
    order, stderr = xr.apply_ufunc(
        fit_order,
        table["target_step"],
        table["error"].where(clear),
        table["error_stderr"],
        input_core_dims=[["steps"]] * 3,
        output_core_dims=[[], []],
        vectorize=True,
    )
    return table.assign(order=order, order_stderr=stderr)


def fit_order(step: Floats, error: Floats, noise: Floats) -> tuple[float, float]:
    """The slope of log |error| in log step, after the last change of sign, and its standard error.

    The steps fall, and errors to ignore are NaN. Both results are NaN without two distinct steps.
    """
    kept = np.flatnonzero(np.isfinite(error))
    kept = np.split(kept, np.flatnonzero(np.diff(np.sign(error[kept]))) + 1)[-1]
    if np.unique(step[kept]).size < 2:
        return np.nan, np.nan
    x, y = np.log(step[kept]), np.log(abs(error[kept]))
    x, y = x - x.mean(), y - y.mean()
    slope = x @ y / (x @ x)
    scatter = np.square(y - slope * x).sum() / max(kept.size - 2, 1)
    variances = np.maximum(np.square(noise[kept] / error[kept]), scatter)
    return slope, np.sqrt(x**2 @ variances) / (x @ x)


def with_verdicts(table: xr.Dataset, tolerance: float) -> xr.Dataset:
    prices = table.isel(target=PRICES)
    steps, verdicts = zip(
        *(_judge(prices.sel(scheme=scheme), tolerance) for scheme in table["scheme"].values),
        strict=True,
    )
    judged = table.assign(
        longest_step=("scheme", list(steps)), verdict=("scheme", np.array(verdicts, object))
    )
    return described(judged.assign_attrs(tolerance=tolerance))


def _judge(runs: xr.Dataset, tolerance: float) -> tuple[float, str]:
    """A step counts if it and every shorter one pass with their noise floors added."""
    runs = runs.isel(steps=runs["status"].values == DONE).sortby("step", ascending=False)
    if not runs.sizes["steps"]:
        return np.nan, f"no step meets {tolerance:g}: the scheme diverged at all of them."
    size, floor = abs(runs["error"].values), runs["noise_floor"].values
    passes = (size + floor <= tolerance).all(axis=1)
    if not passes[-1]:
        return np.nan, _why_not(runs["target"].values, size[-1], floor[-1], tolerance)
    first = passes.size - np.logical_and.accumulate(passes[::-1]).sum()
    if 0 < first == passes.size - 1:
        # Nothing shorter confirms this step. No error truly falls faster than at second order.
        longer, shortest = runs["target_step"].values[-2:]
        lucky = (size[-2] - floor[-2]) * (shortest / longer) ** 2 > tolerance
        if lucky.any():
            return np.nan, (
                f"no verdict: only the shortest step is within {tolerance:g}, and the error of "
                f"{name_targets(runs['target'].values[lucky].tolist())} fell so fast that it may "
                "be changing sign. Add a shorter step."
            )
    step, count = runs["step"].values[first], runs["steps"].values[first]
    undecided = first > 0 and not (size - floor > tolerance)[first - 1].any()
    verdict = f"the longest step that meets {tolerance:g} is {_typed(step)} years"
    if np.isfinite(refine := runs["refine"].values[first]):
        verdict = (
            f"the coarsest grid that meets {tolerance:g} has simulation.refine = {refine:.10g}"
        )
    more = " More paths might clear a longer step." if undecided else ""
    return step, f"{verdict} (steps={count}).{more}"


def _why_not(labels: np.ndarray, size: np.ndarray, floor: np.ndarray, tolerance: float) -> str:
    """Why the shortest step doesn't pass."""
    if (size - floor > tolerance).any():
        worst = np.nanargmax(size - floor)
        return (
            f"no step meets {tolerance:g}: at the shortest, {labels[worst]!r} is off by "
            f"{size[worst]:.2g}. Add shorter steps."
        )
    if (unknown := np.isnan(floor)).any():
        return (
            f"no verdict: {name_targets(labels[unknown].tolist())} has no reference, or a standard "
            "error that can't be trusted. See the warnings, or take it out of the book."
        )
    worst = np.argmax(size + floor)
    return (
        f"no verdict within the noise: at the shortest step, {labels[worst]!r} is off by "
        f"{size[worst]:.2g} ± {floor[worst]:.2g}, against {tolerance:g}. Add paths or steps."
    )


def _typed(step: float) -> str:
    """A step as simulation.step would take it, and give the same grid."""
    fraction = Fraction(step).limit_denominator(10_000)
    return str(fraction) if abs(fraction - step) < 1e-10 * step else f"{step:.10g}"
