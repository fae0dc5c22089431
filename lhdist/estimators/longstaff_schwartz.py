"""Training an exercise rule by backward regression (Longstaff and Schwartz, 2001).

The target is the time value that each path realises under the rule for the later dates. Its noise
is far larger than the carry that it is compared with. So each regression also fits a hedge in the
spot and in the variance's driver, whose gains have a mean of zero and are taken off the target.
"""

import numpy as np

from lhdist.arrays import Floats
from lhdist.instruments.paths import Paths
from lhdist.variance_reduction.exercise_rule import (
    PREDICTORS,
    REGRESSORS,
    ExerciseRule,
    ExerciseSchedule,
    Regressors,
    variance_predictors,
)

_FEWEST_PATHS = 300  # A regression on fewer paths is not trusted.
_STARTS = -0.5, 2.0  # The range of starting points, in standard deviations past the threshold.
_LEAST_BAND = 0.02  # The narrowest band around the boundary, as a share of the mean time value.
_LOCAL_BAND = 0.3  # The share of that band on which the constant is fitted again.

# The regressors are nearly collinear, above all on early dates. Without these penalties their
# slopes are huge and cancel, and the rule can fail on the paths of the Greeks' bumped models.
_VARIANCE_RIDGE, _VALUE_RIDGE = 1e-2, 1e-6


def train_rule(schedule: ExerciseSchedule, paths: Paths) -> Floats:
    """Return the coefficients of an `ExerciseRule`. The paths must not be those that are priced."""
    times, side, forwards = schedule.times, schedule.side, schedule.forwards
    rule = ExerciseRule(schedule, np.zeros((times.size - 1, PREDICTORS + REGRESSORS)))
    if not schedule.can_pay.any():
        return rule.coefficients
    scale, total_variance = _spot_scales(schedule, paths), paths.integrated_variance(times[-1])

    # `value` is what holding the option is worth beyond exercising it: at expiry, the loss avoided.
    later_moneyness, later_driver = scale * paths.spot(times[-1]), paths.driver(times[-1])
    value = np.maximum(side * (1 - later_moneyness), 0.0)
    on_value = np.append(np.inf, np.zeros(REGRESSORS - 1))  # Never exercise, until there is a fit.
    for date in reversed(range(times.size - 1)):
        value *= schedule.discounts[date + 1] / schedule.discounts[date]
        time = times[date]
        moneyness, driver = scale * paths.spot(time), paths.driver(time)
        predictors = variance_predictors(paths, int(paths.context.index(time)))
        to_come = total_variance - paths.integrated_variance(time)
        on_variance = _least_squares(predictors, to_come, _VARIANCE_RIDGE)
        expected = moneyness * forwards[date + 1] / forwards[date]
        moves = np.array([later_moneyness - expected, later_driver - driver])

        # Paths short of the threshold are not exercised on this date, but they need a hedge too.
        past_threshold = side * (moneyness - schedule.thresholds[date]) > 0
        for is_past in (False, True):
            (rows,) = np.nonzero(past_threshold == is_past)
            if rows.size >= _FEWEST_PATHS:
                known = Regressors.of(
                    schedule, date, moneyness[rows], predictors.take(rows, axis=1), on_variance
                )
                regression = _Regression(known, value[rows], moves.take(rows, axis=1), is_past)
                value[rows] -= regression.hedge_gains()
                if is_past and schedule.can_pay[date]:
                    on_value = regression.slopes_near_boundary()
        rule.coefficients[date] = np.append(on_variance, on_value)

        value -= schedule.carry(date, moneyness)
        (rows,) = np.nonzero(schedule.may_exercise(date, moneyness))
        value[rows[rule.exercises(date, moneyness[rows], predictors.take(rows, axis=1))]] = 0.0
        later_moneyness, later_driver = moneyness, driver
    return rule.coefficients


def _spot_scales(schedule: ExerciseSchedule, paths: Paths) -> Floats:
    """Return factors that turn each path's spot into a moneyness near the exercise boundary.

    The paths then start evenly spread around it, so every date has paths on both of its sides.
    """
    deviation = np.sqrt(paths.integrated_variance(schedule.times[-1]).mean(dtype=float))
    threshold = np.median(schedule.thresholds[schedule.can_pay])
    offsets = schedule.side * max(deviation, 1e-3) * np.linspace(*_STARTS, len(paths))
    return threshold * np.exp(offsets) / schedule.market.spot


class _Regression:
    """One date's regression of the time value, for the paths on one side of the threshold.

    `moves` holds the next period's unexpected changes in the moneyness and in the driver Z.
    """

    def __init__(self, known: Regressors, value: Floats, moves: Floats, is_past: bool) -> None:
        self._value, self._carry = value, known.carry
        basis, closeness = known.basis(), np.exp(-known.distance)
        if not is_past:
            basis[1] = known.moneyness  # The value is nearly linear here, even with no carry.
        delta, vega = moves[0], moves[1] * closeness
        hedges = [delta, delta * closeness, delta * closeness**2]
        hedges += [vega, vega * closeness, vega / known.deviation]
        self._rows = np.vstack([basis, *hedges])
        self._weights = 1 / np.maximum(known.moneyness, 1.0)  # The noise grows with the spot.
        self._slopes = _least_squares(self._rows * self._weights, value * self._weights)

    def hedge_gains(self) -> Floats:
        """Return what the fitted hedge gains on each path over the next period."""
        return self._slopes[REGRESSORS:] @ self._rows[REGRESSORS:]

    def slopes_near_boundary(self) -> Floats:
        """Return the slopes on the basis, refitted with most weight where the decision is close.

        The basis is too stiff to follow the time value there, which moves the boundary. So the
        constant is then fitted on a narrow band. Any other slope from so few paths could ruin the
        rule far from it.
        """
        fitted = self._slopes[:REGRESSORS] @ self._rows[:REGRESSORS]
        band = np.abs(self._carry).mean() + _LEAST_BAND * np.abs(fitted).mean()
        weights = self._weights * band / (band + np.abs(fitted - self._carry))
        slopes = _least_squares(self._rows * weights, self._value * weights)
        free = [0, *range(REGRESSORS, slopes.size)]
        for _ in range(2):
            gap = slopes[:REGRESSORS] @ self._rows[:REGRESSORS] - self._carry
            weights = self._weights / (1 + (gap / (_LOCAL_BAND * band)) ** 2)
            residual = self._value - slopes @ self._rows
            slopes[free] += _least_squares(self._rows[free] * weights, residual * weights)
        return slopes[:REGRESSORS]


def _least_squares(rows: Floats, target: Floats, ridge: float = _VALUE_RIDGE) -> Floats:
    """Regress the target on the rows, with a ridge penalty relative to their sums of squares."""
    gram = rows @ rows.T
    norms = np.sqrt(np.diag(gram)) + 1e-150
    scaled = gram / np.outer(norms, norms) + ridge * np.eye(norms.size)
    return np.linalg.solve(scaled, rows @ target / norms) / norms
