"""The price of each row of a book and of their total, from sums over blocks of paths."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from lhdist.arrays import Bools, Floats, Ints
from lhdist.estimators.control_variates import (
    FEW_CONDITIONAL_PATHS,
    FEW_PATHS,
    Fit,
    basis_sums,
    combined_stderr,
    effective_paths,
    fit,
    flow_sums,
    series_sums,
)
from lhdist.estimators.estimate import Estimate
from lhdist.estimators.expansion_sums import expansion_sums
from lhdist.estimators.todays_exercise import chosen_price
from lhdist.instruments.custom import Custom
from lhdist.instruments.paths import Paths
from lhdist.variance_reduction.base import PathPricer
from lhdist.variance_reduction.controls import Control
from lhdist.variance_reduction.early_exercise import EarlyExercisePricer
from lhdist.variance_reduction.exercise_today import ExerciseToday, HeldSample
from lhdist.variance_reduction.expansion import Expandable, Expansion
from lhdist.variance_reduction.large_jumps import WithLargeJumps, allowing_for
from lhdist.variance_reduction.sample import Sample

Checks = Callable[[slice, Floats, Floats], Floats]
"""Takes some rows, their flows and their `flow_sums`, and returns the sums behind their flags."""

_RESOLUTION = 1e-6  # Sums of squares resolve a residual down to this share of the flows.
_ROUNDING = 1e-13  # of a control, as a share of the spot, which is the largest amount in any


@dataclass(frozen=True, eq=False)
class Group:
    """A path pricer, with the positions in the book and the quantities of its rows."""

    pricer: PathPricer
    rows: Ints
    quantities: Floats


@dataclass(frozen=True, eq=False)
class _Constants:
    """The parts of a group's `Sample` that don't depend on the paths."""

    discount: float
    constant: Floats | float
    least_price: Floats | float
    jump: Floats | float
    largest_jump: Floats
    control_jumps: Floats
    basic_controls: int
    rounding: float

    @classmethod
    def of(cls, sample: Sample, controls: Sequence[Control], rounding: float) -> "_Constants":
        jump = sample.reliability.jump
        jumps = jump, np.maximum(jump, sample.reliability.exposed_jump)
        of_controls = np.array([control.jump for control in controls]), len(sample.controls)
        amounts = sample.discount, sample.constant, sample.least_price
        return cls(*amounts, *jumps, *of_controls, rounding)

    def allow_for_jumps(self, result: Fit, grams: Floats, sums: Floats) -> tuple[Floats, Bools]:
        """Return standard errors that allow for the rows' jumps, and the rows that are rare.

        A run may miss an event that it should have met a few times. A standard error allows for
        that only if one such path would move the mean by under half of it. The `price_controls`
        may not take it below that, nor down to where rounding decides it. A row is rare if it
        can't allow for its jump even without them.
        """
        rounding = _RESOLUTION * np.sqrt(sums[..., -2].sum(axis=1))
        least = np.maximum(2 * self.largest_jump, rounding) / result.paths
        basic, basis = result, self.basic_controls + 1
        if basis < grams.shape[1] and (least > result.stderr).any():
            kept = sums[..., [*range(basis), -2, -1]]
            basic = fit(grams[:, :basis, :basis], kept, rounding=self.rounding)
        stderr = np.maximum(result.stderr, np.minimum(least, basic.stderr))
        return stderr, 2 * self.jump / result.paths > np.maximum(basic.stderr, result.stderr)


class Estimator:
    """Estimates the price of every row of a book. A subclass estimates a Greek instead."""

    _rows_at_once = 4  # With so few rows, their work arrays stay in the processor's cache.

    def __init__(
        self,
        groups: Sequence[Group],
        variants: Sequence[Paths],
        key: Callable[[Control], Hashable] = attrgetter("key"),
    ) -> None:
        """Lay out the sums. The `variants` may have no paths, and `key` identifies a control."""
        self.groups = groups
        self._constants: list[_Constants] = []
        self.control_series: list[list[int]] = []
        self.shapes: list[tuple[int, ...]] = []
        self._min_paths = np.full(sum(group.rows.size for group in groups), FEW_PATHS)
        self._certain = np.zeros(self._min_paths.size, bool)
        self._quantities = np.empty(self._min_paths.size)
        self._choices: dict[int, ExerciseToday] = {}
        self._rounding = _ROUNDING * max(variants[0].context.market.spot, 1.0)
        self._remainder_rows: list[int] = []
        self._min_remainder_paths: list[int] = []

        series: dict[Hashable, int] = {}  # Series 0 is all ones, and 1 is the book's cash flows.
        for group in groups:
            sample = self._first_sample(group.pricer, variants)
            controls = sample.all_controls()
            self._constants.append(_Constants.of(sample, controls, self._rounding))
            self.control_series.append(
                [series.setdefault(key(control), len(series) + 2) for control in controls]
            )
            basis = len(controls) + 1
            self.shapes += [(2, basis, basis), (group.rows.size, 2, basis + 2)]
            self._quantities[group.rows] = group.quantities
            if isinstance(sample, HeldSample):
                self._choices[group.rows.item()] = sample.today
            reliability = sample.reliability
            self._certain[group.rows] = reliability.certain
            if reliability.conditional:
                self._min_paths[group.rows] = FEW_CONDITIONAL_PATHS
            if reliability.remainder:
                self._remainder_rows += group.rows.tolist()
                least = FEW_CONDITIONAL_PATHS if reliability.conditional_remainder else FEW_PATHS
                self._min_remainder_paths += [least] * group.rows.size
        self.shapes.append(series_sums(np.ones((len(series) + 2, 2))).shape)
        self.regression_width = sum(map(math.prod, self.shapes))
        self.check_width = 2 * len(self._remainder_rows)

    def sums(self, variants: Sequence[Paths]) -> tuple[Floats, Floats]:
        """Return one block's sums for the regressions, and those for the flags."""
        series = np.empty((self.shapes[-1][1], len(variants[0])))
        series[0], series[1] = 1.0, 0.0
        parts, checks = [], [np.empty(0)]
        for group, positions in zip(self.groups, self.control_series, strict=True):
            sample = self._sample(group.pricer, variants)
            for position, control in zip(positions, sample.all_controls(), strict=True):
                series[position] = control.values
            basis = series[[0, *positions]]
            grams, amounts = basis_sums(basis), sample.discount * group.quantities
            check, step = self._checks(sample, basis, grams), self._rows_at_once
            if expansion := self._expansion(sample):
                sums, converged, total = expansion_sums(expansion, basis, amounts)
                series[1] += total
                path_by_path = [slice(row, row + 1) for row in np.flatnonzero(~converged).tolist()]
            else:
                sums = np.empty((amounts.size, 2, len(basis) + 2))
                path_by_path = [slice(row, row + step) for row in range(0, amounts.size, step)]
            for rows in path_by_path:
                flows = sample.flows(rows)
                sums[rows] = flow_sums(flows, basis)
                series[1] += np.dot(amounts[rows], flows)
                checks.append(check(rows, flows, sums[rows]))
            parts += [grams, sums]
        parts.append(series_sums(series))
        return np.concatenate(parts, axis=None), np.concatenate(checks, axis=None)

    def estimate(self, regressions: Floats, checks: Floats) -> Estimate:
        """Return the estimate from the totals of the two results of `sums`."""
        ends = np.cumsum([math.prod(shape) for shape in self.shapes[:-1]], dtype=int)
        parts = map(np.ndarray.reshape, np.split(regressions, ends), self.shapes)
        value, stderr, effective, spread = np.empty((4, self._min_paths.size))
        rare = np.empty(value.size, bool)
        total, widening, weights = 0.0, 0.0, np.zeros(self.shapes[-1][:2])
        weights[:, 1] = 1.0
        for group, positions, known in zip(
            self.groups, self.control_series, self._constants, strict=True
        ):
            grams, sums, amounts = next(parts), next(parts), known.discount * group.quantities
            result = fit(grams, sums, known.control_jumps, known.rounding)
            price = known.discount * (result.mean + known.constant)
            value[group.rows] = np.maximum(price, known.least_price)
            allowing, rare[group.rows] = known.allow_for_jumps(result, grams, sums)
            stderr[group.rows] = known.discount * allowing
            effective[group.rows] = result.effective_paths
            spread[group.rows] = known.discount * result.spread
            total += float(group.quantities @ value[group.rows])
            widening += float(amounts**2 @ (allowing**2 - result.stderr**2))
            np.subtract.at(weights.T, positions, (amounts @ result.slopes).T)
        rare |= effective < self._min_paths
        rare |= self._fail(checks)
        rare[self._certain], effective[self._certain] = False, np.inf
        total_stderr = math.hypot(combined_stderr(next(parts), weights), math.sqrt(widening))
        found = Estimate(value, stderr, effective, spread, rare, total, total_stderr)
        return chosen_price(found, self._choices, self._quantities) if self._choices else found

    def _sample(self, pricer: PathPricer, variants: Sequence[Paths]) -> Sample:
        return pricer.evaluate(variants[0])

    def _first_sample(self, pricer: PathPricer, variants: Sequence[Paths]) -> Sample:
        """Return the sample that lays out the sums, with the sizes of any jumps of the model."""
        sample = self._sample(pricer, variants)
        if not variants[0].context.model.can_jump or isinstance(pricer, EarlyExercisePricer):
            return sample  # No exercise rule is trained yet, so that pricer gives its own sizes.
        jumped = WithLargeJumps(variants, pricer.terms.expiry)
        has_flows = not isinstance(pricer.payoff, Custom)  # A store doesn't keep the function.
        return allowing_for(sample, self._sample(pricer, jumped), has_flows)

    def _expansion(self, sample: Sample) -> Expansion | None:
        """Return an expansion of the sample's flows, if they have one and need no `_checks`."""
        flows, remainder = sample.flows, sample.reliability.remainder
        return flows.expand() if isinstance(flows, Expandable) and not remainder else None

    def _checks(self, sample: Sample, basis: Floats, grams: Floats) -> Checks:
        """Return the function that sums |R| and R² for the sample's remainder R, if it has one."""

        def sums(rows: slice, flows: Floats, regression_sums: Floats) -> Floats:
            if sample.reliability.remainder is None:
                return np.empty(0)
            size = np.abs(sample.reliability.remainder(rows))
            return np.column_stack([size.sum(axis=1), np.vecdot(size, size)])

        return sums

    def _fail(self, checks: Floats) -> Bools:
        """Return the rows that the totals of `_checks` show to be rare."""
        rare = np.zeros(self._min_paths.size, bool)
        sampled = effective_paths(*checks.reshape(-1, 2).T)
        rare[self._remainder_rows] = sampled < self._min_remainder_paths
        return rare
