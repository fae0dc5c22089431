"""One Greek for every row of a book, and the flags on its standard errors.

A difference of prices can be small on nearly every path and large on a few. In particular, a bump
of the model makes the inverse Gaussian sampler take its other root on a few paths, and those carry
a part of the mean. So a Greek is flagged if a few paths carry its variance, or if such paths are
missing altogether. The second shows in the same difference of Z: it is then tiny on every path, or
its mean is far from the true one, which is 0.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from lhdist.arrays import Bools, Floats
from lhdist.estimators.control_variates import Residuals, effective_paths
from lhdist.estimators.estimator import Checks, Estimate, Estimator, Group
from lhdist.estimators.greeks import Bump, Greek, Weights
from lhdist.instruments.base import Payoff, Sample
from lhdist.instruments.controls import Control
from lhdist.instruments.paths import Paths

K = TypeVar("K")

FEW_CARRYING_PATHS = 15
"""The number of paths that must carry a Greek's variance, as (Σr²)² / Σr⁴ for the residuals r."""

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
        self._weights = {group.payoff: greek.weights(group.payoff, context) for group in groups}
        super().__init__(groups, variants)
        self._order = np.concatenate([np.empty(0, int), *(group.rows for group in groups)])
        self.check_width = _CHECKS * self._order.size
        self._positions, self._magnification, self._least_change = np.empty((3, self._order.size))
        for group in groups:
            weights = self._weights[group.payoff]
            self._positions[group.rows] = np.abs(group.quantities)
            self._magnification[group.rows] = sum(map(abs, weights.values()))
            self._least_change[group.rows] = _least_change(group.payoff, weights, variants)

    def estimate_beside(self, price: Estimate, regressions: Floats, checks: Floats) -> Estimate:
        """Return the estimate. A Greek of a rare price is rare, and one without noise is not."""
        estimate, root_paths = self.estimate(regressions, checks), np.sqrt(2 * regressions[0])
        size = self._magnification * (np.abs(price.value) / root_paths + price.stderr)
        is_exact = (estimate.stderr <= _ROUNDING * size) & ~self._lacks_roots(checks)
        rare = price.rare | (estimate.rare & ~is_exact)
        return replace(self._widened(estimate, checks), rare=rare)

    def _widened(self, estimate: Estimate, checks: Floats) -> Estimate:
        """Raise each variance by two of its own standard errors, and the total's in proportion.

        A sample that lacks its share of large differences understates the variance just when its
        mean is furthest off. Without this, 95% intervals of such Greeks cover only about 90%.
        """
        stderr = estimate.stderr * np.sqrt(1 + 2 / np.sqrt(self._carrying_paths(checks).clip(1)))
        before, after = self._positions @ estimate.stderr, self._positions @ stderr
        total_stderr = estimate.total_stderr * float(after / before if before else 1.0)
        return replace(estimate, stderr=stderr, total_stderr=total_stderr)

    def _sample(self, payoff: Payoff, variants: Sequence[Paths]) -> Sample:
        weights, sampler = self._weights[payoff], self._greek.sampler(payoff)
        samples = {bump: payoff.evaluate(bump.paths(variants, payoff), sampler) for bump in weights}
        sample = _combined(samples, weights)
        by_variant = _by_variant(weights)
        driver: Floats | float = 0.0
        if len(by_variant) > 1 and payoff.needs():
            end = payoff.terms.expiry
            driver = _difference(by_variant, lambda variant: variants[variant].driver(end))
        return _Difference(
            sample.flows,
            sample.discount,
            sample.controls,
            sample.constant,
            sample.conditional,
            certain=sample.certain,
            driver=driver,
        )

    def _expansion(self, sample: Sample) -> None:
        """Return none, because a Greek's checks need its flows on each path."""

    def _checks(self, sample: Sample, basis: Floats, grams: Floats) -> Checks:
        assert isinstance(sample, _Difference)
        residuals, drift = Residuals(basis, grams), np.ravel(sample.driver)
        of_driver = drift.sum(), drift @ drift

        def sums(rows: slice, flows: Floats, regression_sums: Floats) -> Floats:
            result = np.empty((len(flows), _CHECKS))
            result[:, :2], result[:, 2:] = residuals.moments(flows, regression_sums), of_driver
            return result

        return sums

    def _fail(self, checks: Floats) -> Bools:
        return (self._carrying_paths(checks) < FEW_CARRYING_PATHS) | self._lacks_roots(checks)

    def _carrying_paths(self, checks: Floats) -> Floats:
        squares, fourth_powers, _, _ = self._by_row(checks)
        return effective_paths(squares, fourth_powers)

    def _lacks_roots(self, checks: Floats) -> Bools:
        """Return the rows whose difference of Z shows that too few paths changed their root."""
        _, _, total, squares = self._by_row(checks)
        is_tiny = (squares > 0) & (squares < self._least_change)
        return is_tiny | (total**2 > _MOST_DRIFT**2 * squares)

    def _by_row(self, checks: Floats) -> Floats:
        return checks.reshape(-1, _CHECKS)[np.argsort(self._order)].T


def _by_variant(weights: Weights) -> dict[int, float]:
    """Return the weight that each simulation has, over all the bumps of the market."""
    totals = dict.fromkeys((bump.variant for bump in weights), 0.0)
    for bump, weight in weights.items():
        totals[bump.variant] += weight
    return totals


def _least_change(payoff: Payoff, weights: Weights, variants: Sequence[Paths]) -> float:
    """Return the sum of squares that the difference of Z reaches once enough roots have changed."""
    by_variant, model = _by_variant(weights), variants[0].context.model
    if not (model.vol_of_vol and payoff.needs()):
        return 0.0
    end = min(payoff.terms.expiry, *(variants[each].context.clock.span for each in by_variant))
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
        key = tuple((bump, each.controls[number].key) for bump, each in samples.items())
        return Control(
            key, _difference(weights, lambda bump: samples[bump].controls[number].values)
        )

    return Sample(
        lambda rows: valued(lambda sample: sample.flows(rows)),
        first.discount,
        [*own, *map(control, range(len(own)))] if others else [],
        valued(lambda sample: sample.constant),
        certain=first.certain,
    )


def _difference(weights: dict[K, float], value: Callable[[K], Floats | float]) -> Floats:
    """Return the sum for weights that add up to 0. It is exactly 0 where the values are equal."""
    first, *others = weights
    start = np.asarray(value(first))
    total = np.zeros(start.shape)
    for key in others:
        total += weights[key] * (value(key) - start)
    return total
