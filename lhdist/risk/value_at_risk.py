"""The value at risk and the expected shortfall of equally likely scenarios. A loss is positive."""

import math
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import betainc

from lhdist.arrays import Floats
from lhdist.errors import InputError
from lhdist.parsing.values import Range

_REDRAWS = 256
_LEVEL = Range(0.5, 1, hint="write a confidence level, such as 99%")


def parse_level(value: Any) -> float:
    if (level := _LEVEL.number(value)) == 1:
        raise InputError("100% leaves no tail; write a confidence level such as 99%")
    return level


def tail_count(level: float, scenarios: int) -> float:
    """Return the number of scenarios beyond the level, which may be a fraction."""
    return round((1 - level) * scenarios, 9)


def tail_weights(level: float, scenarios: int) -> dict[str, Floats]:
    """Return each measure's weights on the scenarios, from the worst one on.

    For a tail of 2.5 scenarios, the value at risk is the third worst loss. The expected shortfall
    is the mean of the two worst and of half of the third.
    """
    tail, ranks = max(tail_count(level, scenarios), 1e-9), np.arange(scenarios)
    at_risk = 1.0 * (ranks == math.ceil(tail) - 1)
    return {"value_at_risk": at_risk, "expected_shortfall": (tail - ranks).clip(0, 1) / tail}


def risk_measures(
    level: float, totals: Floats, noise: Floats, parts: dict[str, tuple[str, Floats]]
) -> dict[str, xr.Variable]:
    """Return both measures with their errors, and the shares of their parts, which add up to them.

    `noise` is the `Moments.total_noise` of the scenarios. `parts` has a dimension and the profits
    as [scenario, part], under a prefix for its variables. A standard error is found by redrawing
    the simulation's noise, since that may also change the scenarios' order.
    """
    draws = np.random.default_rng(0).standard_normal((_REDRAWS, noise.shape[1]))
    redrawn, order = np.sort(draws @ noise.T + totals, axis=1), np.argsort(totals, kind="stable")
    table, sampling = {"level": xr.Variable((), level)}, _sampling_errors(level, totals[order])
    for name, weights in tail_weights(level, totals.size).items():
        title = name.replace("_", " ")
        values = {
            name: (-weights @ totals[order], title),
            f"{name}_stderr": ((redrawn @ weights).std() * noise.any(), "its Monte Carlo error"),
            f"{name}_sampling_error": (sampling[name], "its error from having few scenarios"),
        }
        table |= {k: xr.Variable((), v + 0.0, {"long_name": m}) for k, (v, m) in values.items()}
        for prefix, (dim, profits) in parts.items():
            attrs = {"long_name": f"share of the {title}"}
            table[f"{prefix}{name}_share"] = xr.Variable(
                dim, -weights @ profits[order] + 0.0, attrs
            )
    return table


def _sampling_errors(level: float, ordered: Floats) -> dict[str, float]:
    """Return each measure's standard error if the scenarios are independent draws.

    That of the value at risk is the bootstrap's, whose law is known. That of the expected shortfall
    is the error of the mean excess over the value at risk.
    """
    count = ordered.size
    tail = max(tail_count(level, count), 1.0)
    rank = math.ceil(tail)
    chances = np.diff(betainc(rank, count + 1 - rank, np.linspace(0, 1, count + 1)))
    excess = np.maximum(ordered[rank - 1] - ordered, 0.0)
    at_risk = math.sqrt(chances @ (ordered - chances @ ordered) ** 2)
    shortfall = max(float(excess.std()) * math.sqrt(count) / tail, at_risk)
    return {"value_at_risk": at_risk, "expected_shortfall": shortfall}
