"""One Greek for every row of a book, and the flags on its standard errors.

A difference of prices can be small on nearly every path and large on a few. So a Greek is flagged
if a few paths carry its variance, or if such paths are missing altogether. The second shows in the
same difference of Z, whose mean is then far from the true one, which is 0. Under the two-root
sampler, it also shows in a difference that is tiny on every path, because none changed its root.

A standard error that can be trusted may still be so large that the Greek is useless. That has a
flag of its own.
"""

from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, replace
from typing import TypeVar

import numpy as np

from lhdist.arrays import Bools, Floats
from lhdist.estimators.control_variates import Residuals, effective_paths
from lhdist.estimators.estimate import Estimate
from lhdist.estimators.estimator import Checks, Estimator, Group
from lhdist.estimators.greeks import Bump, Greek, SpotGreek, Weights
from lhdist.estimators.todays_exercise import Sensitivity, bounded, chosen_greek
from lhdist.instruments.paths import Paths
from lhdist.variance_reduction.base import PathPricer
from lhdist.variance_reduction.controls import Control
from lhdist.variance_reduction.early_exercise import EarlyExercisePricer
from lhdist.variance_reduction.exercise_today import ExerciseToday
from lhdist.variance_reduction.sample import Reliability, Sample

K = TypeVar("K")

FEW_CARRYING_PATHS = 15
"""The number of paths that must carry a Greek's variance, as (Σr²)² / Σr⁴ for the residuals r."""

NOISY_SHARE, NOISY_SHARE_OF_SCALE = 0.25, 0.05
"""A Greek is useless if its standard error is above both these shares, of it and of its scale.

That scale is the spread of the row's flows over a typical move of the Greek's variable.
"""

_MOST_DRIFT = 4.0  # of the difference of Z, in standard errors
_LEAST_CHANGE = 2.0  # in Z, squared and summed over the paths, as a multiple of one path's Var Z
_ROUNDING = 1e-11  # of a payoff, relative to its size
_CHECKS = 4  # Σr², Σr⁴, and the sums of the difference of Z and of its square


@dataclass(frozen=True, eq=False)
class _Difference(Sample):
    """A Greek's sample, with the same difference of Z at the payoff's expiry."""

    driver: Floats | float = 0.0


class GreekEstimator(Estimator):
    """Estimates a Greek as a price is estimated, from the differences on each path."""

    _rows_at_once = 4

    def __init__(self, groups: Sequence[Group], variants: Sequence[Paths], greek: Greek) -> None:
        self._greek, context = greek, variants[0].context
        self.weights = {group.pricer: greek.weights(group.pricer, context) for group in groups}
        super().__init__(groups, variants)
        self._order = np.concatenate([np.empty(0, int), *(group.rows for group in groups)])
        self.check_width = _CHECKS * self._order.size
        self._typical_move, self._magnification, self._least_change = np.zeros(
            (3, self._order.size)
        )
        self._sensitivities: dict[int, Sensitivity] = {}
        self._largest = np.full(self._order.size, np.inf)
        is_delta = isinstance(greek, SpotGreek) and greek.order == len(greek.stencil) == 1
        for group in groups:
            pricer, weights = group.pricer, self.weights[group.pricer]
            life = max(pricer.terms.payment_time, 1 / 365)
            self._typical_move[group.rows] = greek.typical_move(life, context)
            if isinstance(pricer, EarlyExercisePricer) and is_delta:
                self._largest[group.rows] = pricer.largest_delta()
            if isinstance(pricer, EarlyExercisePricer) and pricer.today(context.market):
                row = group.rows.item()
                self._sensitivities[row] = _sensitivity(greek, pricer, weights, variants)
            self._magnification[group.rows] = sum(map(abs, weights.values()))
            if greek.two_roots:
                self._least_change[group.rows] = _least_change(pricer, weights, variants)

    def estimate_beside(self, price: Estimate, regressions: Floats, checks: Floats) -> Estimate:
        """Return the estimate. A Greek of a rare price is rare, and one without noise is not."""
        estimate, root_paths = self.estimate(regressions, checks), np.sqrt(2 * regressions[0])
        size = self._magnification * (np.abs(price.value) / root_paths + price.stderr)
        is_exact = (estimate.stderr <= _ROUNDING * size) & ~self._lacks_paths(checks)
        rare = price.rare | (estimate.rare & ~is_exact)
        estimate = replace(self._widened(estimate, checks), rare=rare)
        if self._sensitivities:
            estimate = chosen_greek(estimate, price, self._sensitivities, self._quantities)
        if (abs(estimate.value) > self._largest).any():
            estimate = bounded(estimate, self._largest, self._quantities)
        scale = price.spread / self._typical_move
        useful = np.maximum(NOISY_SHARE * abs(estimate.value), NOISY_SHARE_OF_SCALE * scale)
        return replace(estimate, noisy=(estimate.stderr > useful) & ~is_exact)

    def _widened(self, estimate: Estimate, checks: Floats) -> Estimate:
        """Raise each variance by two of its own standard errors, and the total's in proportion.

        A sample that lacks its share of large differences understates the variance just when its
        mean is furthest off. Without this, 95% intervals of such Greeks cover only about 90%.
        """
        stderr = estimate.stderr * np.sqrt(1 + 2 / np.sqrt(self._carrying_paths(checks).clip(1)))
        before, after = (abs(self._quantities) @ each for each in (estimate.stderr, stderr))
        total_stderr = estimate.total_stderr * float(after / before if before else 1.0)
        return replace(estimate, stderr=stderr, total_stderr=total_stderr)

    def _sample(self, pricer: PathPricer, variants: Sequence[Paths]) -> Sample:
        weights, sampler = self.weights[pricer], self._greek.sampler(pricer)
        samples = {bump: pricer.evaluate(bump.paths(variants, pricer), sampler) for bump in weights}
        sample = _combined(samples, weights)
        by_variant = _by_variant(weights)
        driver: Floats | float = 0.0
        if len(by_variant) > 1 and pricer.needs():
            end = pricer.terms.expiry
            driver = _difference(by_variant, lambda variant: variants[variant].driver(end))
        return _Difference(
            sample.flows,
            sample.discount,
            sample.controls,
            sample.constant,
            replace(sample.reliability, remainder=None, jump=0.0, exposed_jump=0.0),
            driver=driver,
        )

    def _expansion(self, sample: Sample) -> None:
        """Return none, because a Greek's checks need its flows on each path."""

    def _checks(self, sample: Sample, basis: Floats, grams: Floats) -> Checks:
        assert isinstance(sample, _Difference)
        residuals, drift = Residuals(basis, grams, self._rounding), np.ravel(sample.driver)
        of_driver = drift.sum(), drift @ drift

        def sums(rows: slice, flows: Floats, regression_sums: Floats) -> Floats:
            result = np.empty((len(flows), _CHECKS))
            result[:, :2], result[:, 2:] = residuals.moments(flows, regression_sums), of_driver
            return result

        return sums

    def _fail(self, checks: Floats) -> Bools:
        return (self._carrying_paths(checks) < FEW_CARRYING_PATHS) | self._lacks_paths(checks)

    def _carrying_paths(self, checks: Floats) -> Floats:
        squares, fourth_powers, _, _ = self._by_row(checks)
        return effective_paths(squares, fourth_powers)

    def _lacks_paths(self, checks: Floats) -> Bools:
        """Return the rows whose difference of Z shows that its large values are missing."""
        _, _, total, squares = self._by_row(checks)
        is_tiny = (squares > 0) & (squares < self._least_change)
        return is_tiny | (total**2 > _MOST_DRIFT**2 * squares)

    def _by_row(self, checks: Floats) -> Floats:
        return checks.reshape(-1, _CHECKS)[np.argsort(self._order)].T


def _sensitivity(
    greek: Greek, pricer: EarlyExercisePricer, weights: Weights, variants: Sequence[Paths]
) -> Sensitivity:
    """Return what the choice of exercising today does to a Greek."""
    market = variants[0].context.market
    today = pricer.today(market)
    assert today is not None

    def amounts(bump: Bump) -> Floats:
        return np.array(astuple(pricer.today(bump.paths(variants, pricer).context.market) or today))

    order = greek.order + (len(greek.stencil) > 1) if isinstance(greek, SpotGreek) else 1
    return Sensitivity(today, ExerciseToday(*_difference(weights, amounts)), order)


def _by_variant(weights: Weights) -> dict[int, float]:
    """Return the weight that each simulation has, over all the bumps of the market."""
    totals = dict.fromkeys((bump.variant for bump in weights), 0.0)
    for bump, weight in weights.items():
        totals[bump.variant] += weight
    return totals


def _least_change(pricer: PathPricer, weights: Weights, variants: Sequence[Paths]) -> float:
    """Return the sum of squares that the difference of Z reaches once enough roots have changed."""
    by_variant, model = _by_variant(weights), variants[0].context.model
    if not (model.vol_of_vol and pricer.needs()):
        return 0.0
    end = min(pricer.terms.expiry, *(variants[each].context.clock.span for each in by_variant))
    scale = sum(map(abs, by_variant.values())) / 2
    return _LEAST_CHANGE * scale**2 * float(model.forward_variance.integral(end))


def _combined(samples: dict[Bump, Sample], weights: Weights) -> Sample:
    """Return the weighted sum. Its controls are the first sample's, and their weighted sums."""
    (first_bump, first), *others = samples.items()
    own = [Control((first_bump, control.key), control.values) for control in first.controls]
    if not others and weights[first_bump]:
        return replace(first, controls=own)

    def valued(amount: Callable[[Sample], Floats | float]) -> Floats:
        """Return the sum of an undiscounted amount, in the money of the first sample."""

        def of(bump: Bump) -> Floats | float:
            sample = samples[bump]
            ratio = sample.discount / first.discount
            return amount(sample) if ratio == 1 else ratio * amount(sample)

        return _difference(weights, of)

    def control(number: int) -> Control:
        """Return a weighted sum of controls, scaled so that its rounding is that of one."""
        key = tuple((bump, each.controls[number].key) for bump, each in samples.items())
        values = _difference(weights, lambda bump: samples[bump].controls[number].values)
        return Control(key, values / sum(map(abs, weights.values())))

    return Sample(
        lambda rows: valued(lambda sample: sample.flows(rows)),
        first.discount,
        [*own, *map(control, range(len(own)))] if others else [],
        valued(lambda sample: sample.constant),
        Reliability(certain=first.reliability.certain),
    )


def _difference(weights: dict[K, float], value: Callable[[K], Floats | float]) -> Floats:
    """Return the sum for weights that add up to 0. It is exactly 0 where the values are equal."""
    first, *others = weights
    start = np.asarray(value(first))
    total = np.zeros(start.shape)
    for key in others:
        total += weights[key] * (value(key) - start)
    return total
