"""A study's errors, their order of convergence, and the coarsest grid that meets a tolerance."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import xarray as xr

from lhdist.arrays import Bools, Floats
from lhdist.convergence.targets import PRICES, name_targets
from lhdist.schemes.registry import SCHEMES

DONE, DIVERGED = "done", "diverged"
"""The values of a run's `status`."""

SIGMAS = 3
"""An error within this many standard errors may be noise."""


@dataclass(frozen=True, eq=False)
class _Runs:
    """One target's values in every run. `step` is NaN for a run that can't be trusted."""

    scheme: np.ndarray
    step: Floats
    estimate: Floats
    stderr: Floats
    same_seed: Bools

    def noise(self, weights: Floats) -> Floats:
        """Return the standard error of `weights @ estimate`.

        Runs that share a seed are correlated, so their standard errors are added.
        """
        parts = np.where(weights == 0, 0.0, abs(weights) * self.stderr)
        return np.sqrt((parts @ self.same_seed * parts).sum(axis=-1))

    def limits(self) -> Floats:
        """Return rows of weights on the runs, for the best scheme that has two distinct steps.

        Row 0 picks the run with the shortest step. Each later row is the first-order Richardson
        extrapolation of two neighbouring steps, starting with the shortest two.
        """
        for scheme in sorted(SCHEMES, key=lambda name: SCHEMES[name].reference_rank):
            runs = np.flatnonzero((self.scheme == scheme) & np.isfinite(self.step))[::-1]
            steps, first = np.unique(self.step[runs], return_index=True)
            if steps.size > 1:
                unit = np.eye(self.step.size)[runs[first]]
                ratios = (steps[:-1] / np.diff(steps))[:, None]
                return np.vstack([unit[0], unit[:-1] - ratios * np.diff(unit, axis=0)])
        return np.empty((0, self.step.size))


def with_errors(table: xr.Dataset, exact: xr.Dataset) -> xr.Dataset:
    """Add each target's reference, and each estimate's error and noise floor.

    The reference is the exact value if there is one, and otherwise a Richardson extrapolation.
    An error below the noise floor can't be told from zero.
    """
    dims, shape = table["estimate"].dims, table["estimate"].shape
    trusted = table["target_step"].where((table["flag"] == "") & table["stderr"].notnull())
    step, estimate, stderr = (
        array.values.reshape(-1, shape[-1]) for array in (trusted, table.estimate, table.stderr)
    )
    scheme, seed = table["scheme"].values.repeat(shape[1]), table["seed"].values.ravel()
    reference, allowance = exact["exact"].values.copy(), exact["allowance"].values.copy()
    kind = np.where(np.isnan(reference), "none", "exact").astype(object)
    reference_noise, noise, used = 0 * reference, stderr + 0 * reference, np.zeros(step.shape, bool)
    for i in np.flatnonzero(np.isnan(reference)):
        runs = _Runs(scheme, step[:, i], estimate[:, i], stderr[:, i], seed == seed[:, None])
        if len(limits := runs.limits()):
            kind[i], weights = "richardson", limits[1]
            reference[i] = weights @ np.nan_to_num(runs.estimate)
            allowance[i] = _bias_allowance(runs, limits)
            reference_noise[i], used[:, i] = runs.noise(weights), weights != 0
            noise[:, i] = runs.noise(np.eye(weights.size) - weights)
    floor = np.where(np.isnan(step), np.nan, SIGMAS * noise + allowance)
    return table.assign(
        reference=("target", reference),
        reference_kind=("target", kind),
        reference_stderr=("target", reference_noise),
        reference_slack=("target", allowance),
        in_reference=(dims, used.reshape(shape)),
        error=(dims, (estimate - reference).reshape(shape)),
        error_stderr=(dims, noise.reshape(shape)),
        noise_floor=(dims, floor.reshape(shape)),
    )


def _bias_allowance(runs: _Runs, limits: Floats) -> float:
    """Return an allowance for the bias that is left in an extrapolated reference.

    It is twice the extrapolation's correction, which is enough when steps halve if the true order
    is at least 0.42. In case the error has a turning point, any gap beyond noise to the next pair's
    extrapolation is added.
    """
    estimate = np.nan_to_num(runs.estimate)
    gaps = limits[2:3] - limits[1]
    drift = np.maximum(abs(gaps @ estimate) - SIGMAS * runs.noise(gaps), 0.0).sum()
    finest, limit = limits[:2] @ estimate
    return float(2 * abs(limit - finest) + drift + 1e-9 * abs(limit))


def reference_warnings(table: xr.Dataset) -> list[str]:
    """Warn of the targets whose reference is extrapolated, and of those that have none."""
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


def with_orders(table: xr.Dataset) -> xr.Dataset:
    """Add each scheme's order of convergence for each target, from the errors above the noise.

    The runs behind an extrapolation are left out, since their errors have order 1 by construction.
    """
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
    """Return the slope of log |error| against log step, and its standard error.

    The steps must fall, and errors to be ignored are NaN. Only those after the last change of sign
    are used. Both results are NaN unless that leaves two distinct steps.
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
    """Add each scheme's longest step that meets the tolerance in every price, and a verdict."""
    prices = table.isel(target=PRICES)
    found = [_verdict(prices.sel(scheme=scheme), tolerance) for scheme in table["scheme"].values]
    steps, verdicts = zip(*found, strict=True)
    step_attrs = {"long_name": "longest step that meets the tolerance", "units": "years"}
    verdict_attrs = {"long_name": "whether the tolerance is met, in words"}
    return table.assign(
        longest_step=("scheme", list(steps), step_attrs),
        verdict=("scheme", np.array(verdicts, object), verdict_attrs),
    ).assign_attrs(tolerance=tolerance)


def _verdict(runs: xr.Dataset, tolerance: float) -> tuple[float, str]:
    """Return one scheme's longest step that meets the tolerance, or NaN, and a sentence on it.

    A step meets it if, at that step and every shorter one, each error plus its noise floor does.
    """
    runs = runs.isel(steps=runs["status"].values == DONE).sortby("step", ascending=False)
    if not runs.sizes["steps"]:
        return np.nan, f"no step meets {tolerance:g}: the scheme diverged at all of them."
    size, floor = abs(runs["error"].values), runs["noise_floor"].values
    passes = (size + floor <= tolerance).all(axis=1)
    if not passes[-1]:
        return np.nan, _failure_reason(runs["target"].values, size[-1], floor[-1], tolerance)
    first = passes.size - np.logical_and.accumulate(passes[::-1]).sum()
    if 0 < first == passes.size - 1:
        # No shorter step confirms this one. An error that fell faster than at second order is
        # probably passing through zero.
        longer, shortest = runs["target_step"].values[-2:]
        too_fast = (size[-2] - floor[-2]) * (shortest / longer) ** 2 > tolerance
        if too_fast.any():
            names = name_targets(runs["target"].values[too_fast].tolist())
            return np.nan, (
                f"no verdict: only the shortest step is within {tolerance:g}, and the error of "
                f"{names} fell so fast that it may be changing sign. Add a shorter step."
            )
    step, count = runs["step"].values[first], runs["steps"].values[first]
    undecided = first > 0 and not (size - floor > tolerance)[first - 1].any()
    verdict = f"the longest step that meets {tolerance:g} is {_format_step(step)} years"
    if np.isfinite(refine := runs["refine"].values[first]):
        verdict = (
            f"the coarsest grid that meets {tolerance:g} has simulation.refine = {refine:.10g}"
        )
    more = " More paths might clear a longer step." if undecided else ""
    return step, f"{verdict} (steps={count}).{more}"


def _failure_reason(
    labels: np.ndarray, size: np.ndarray, floor: np.ndarray, tolerance: float
) -> str:
    """Return the reason why even the shortest step doesn't meet the tolerance."""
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


def _format_step(step: float) -> str:
    """Return a step as text that gives the same grid when it is used as simulation.step."""
    fraction = Fraction(step).limit_denominator(10_000)
    return str(fraction) if abs(fraction - step) < 1e-10 * step else f"{step:.10g}"
