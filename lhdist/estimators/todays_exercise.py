"""Turning the estimates for held options into those for options that may be exercised today."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from lhdist.arrays import Floats
from lhdist.estimators.estimate import Estimate
from lhdist.variance_reduction.exercise_today import ExerciseToday

NEAR_BOUNDARY = -0.3, 0.5
"""The distances from the exercise boundary between which a Greek is flagged as biased.

They are in standard deviations of one period. Most Greeks fall to 0 at the boundary, in proportion
to that distance, so a small error in the trained boundary is a large share of them here.
"""

_MARGIN = 2.0  # on the value of the held option, in standard errors


@dataclass(frozen=True)
class Sensitivity:
    """A row's choice, one Greek of that choice's amounts, and that Greek's order."""

    today: ExerciseToday
    of_today: ExerciseToday
    order: int


def chosen_price(held: Estimate, choices: Mapping[int, ExerciseToday], amounts: Floats) -> Estimate:
    """Return the prices, given the choice that some rows have and the quantity of every row."""
    value, stderr = held.value.copy(), held.stderr.copy()
    for row, today in choices.items():
        holding = holding_value(today, held.value[row])
        value[row] = today.value(holding)
        stderr[row] *= today.pass_through(holding)
    return replace(_with_rows(held, value, stderr, amounts), held=held)


def chosen_greek(
    greek: Estimate, price: Estimate, rows: Mapping[int, Sensitivity], amounts: Floats
) -> Estimate:
    """Return a Greek, given that of the held options, and the prices that `chosen_price` gave."""
    value, stderr, rare = greek.value.copy(), greek.stderr.copy(), greek.rare.copy()
    biased, holding = np.zeros(value.size, bool), price.held or price
    for row, each in rows.items():
        today, margin = each.today, _MARGIN * holding.stderr[row]
        held = holding_value(today, holding.value[row])
        share = today.pass_through(held, each.order)
        if each.order == 1:
            value[row] = today.change(held, value[row], each.of_today)
        else:
            value[row] *= share
        stderr[row] *= share
        rare[row] &= share > 0
        low, high = NEAR_BOUNDARY
        biased[row] = today.distance(held + margin) > low and today.distance(held - margin) < high
    return replace(_with_rows(greek, value, stderr, amounts), rare=rare, biased=biased)


def bounded(greek: Estimate, largest: Floats, amounts: Floats) -> Estimate:
    """Return a Greek that noise takes no further from 0 than each row's bound."""
    return _with_rows(greek, greek.value.clip(-largest, largest), greek.stderr, amounts)


def holding_value(today: ExerciseToday, simulated: float) -> float:
    """Return the held option's value or, if the rule has exercised it today, one far too low."""
    is_exercised = math.isclose(simulated, today.intrinsic, rel_tol=1e-11)
    return -today.carry if is_exercised else simulated


def _with_rows(before: Estimate, value: Floats, stderr: Floats, amounts: Floats) -> Estimate:
    """Return the estimate with other rows. Its total's standard error is then an upper bound."""
    total = before.total + float(amounts @ (value - before.value))
    changed = before.total_stderr + float(abs(amounts) @ abs(stderr - before.stderr))
    total_stderr = min(changed, float(abs(amounts) @ stderr))
    return replace(before, value=value, stderr=stderr, total=total, total_stderr=total_stderr)
