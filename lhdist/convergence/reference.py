"""Errors, measured against the exact value or else against a Richardson extrapolation."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from lhdist.arrays import Bools, Floats
from lhdist.convergence.targets import name_targets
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
