"""The longest step at which every price is surely within a tolerance."""

from fractions import Fraction

import numpy as np
import xarray as xr

from lhdist.convergence.names import described
from lhdist.convergence.targets import PRICES, name_targets
from lhdist.convergence.trial import DONE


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
