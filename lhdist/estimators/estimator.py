"""The price of each row of a book and of their total, from sums over blocks of paths."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np

from lhdist.arrays import Bools, Floats, Ints
from lhdist.estimators.control_variates import (
    FEW_CONDITIONAL_PATHS,
    FEW_PATHS,
    basis_sums,
    combined_stderr,
    effective_paths,
    fit,
    flow_sums,
    series_sums,
)
from lhdist.estimators.expansion_sums import expansion_sums
from lhdist.instruments.base import Payoff, Sample
from lhdist.instruments.controls import Control
from lhdist.instruments.expansion import Expandable, Expansion
from lhdist.instruments.paths import Paths

Checks = Callable[[slice, Floats, Floats], Floats]
"""Takes some rows, their flows and their `flow_sums`, and returns the sums behind their flags."""


@dataclass(frozen=True, eq=False)
class Group:
    """A payoff, with the positions in the book and the quantities of its rows."""

    payoff: Payoff
    rows: Ints
    quantities: Floats


@dataclass(frozen=True, eq=False)
class Estimate:
    """A price or a Greek, for one unit of each row and for the whole book.

    A row is `rare` if too few paths sample it for its standard error to be reliable.
    """

    value: Floats
    stderr: Floats
    effective_paths: Floats
    rare: Bools
    total: float
    total_stderr: float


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
        self._constants: list[tuple[float, Floats | float, Floats | float]] = []
        self._least_prices = np.full(sum(group.rows.size for group in groups), -np.inf)
        self.control_series: list[list[int]] = []
        self.shapes: list[tuple[int, ...]] = []
        self._min_paths = np.full(sum(group.rows.size for group in groups), FEW_PATHS)
        self._certain = np.zeros(self._min_paths.size, bool)
        self._remainder_rows: list[int] = []
        self._min_remainder_paths: list[int] = []

        series: dict[Hashable, int] = {}  # Series 0 is all ones, and 1 is the book's cash flows.
        for group in groups:
            sample = self._sample(group.payoff, variants)
            self._constants.append((sample.discount, sample.constant, sample.jump))
            self._least_prices[group.rows] = sample.least_price
            self.control_series.append(
                [series.setdefault(key(control), len(series) + 2) for control in sample.controls]
            )
            basis = len(sample.controls) + 1
            self.shapes += [(2, basis, basis), (group.rows.size, 2, basis + 2)]
            self._certain[group.rows] = sample.certain
            if sample.conditional:
                self._min_paths[group.rows] = FEW_CONDITIONAL_PATHS
            if sample.remainder:
                self._remainder_rows += group.rows.tolist()
                least = FEW_CONDITIONAL_PATHS if sample.conditional_remainder else FEW_PATHS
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
            sample = self._sample(group.payoff, variants)
            for position, control in zip(positions, sample.controls, strict=True):
                series[position] = control.values
            basis = series[[0, *positions]]
            grams, amounts = basis_sums(basis), sample.discount * group.quantities
            check, step = self._checks(sample, basis, grams), self._rows_at_once
            if expansion := self._expansion(sample):
                sums, converged, total = expansion_sums(expansion, basis, amounts)
                series[1] += total
                path_by_path = [slice(row, row + 1) for row in np.flatnonzero(~converged)]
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
        value, stderr, effective = np.empty((3, self._min_paths.size))
        rare = np.empty(value.size, bool)
        total, weights = 0.0, np.zeros(self.shapes[-1][:2])
        weights[:, 1] = 1.0
        for group, positions, (discount, constant, jump) in zip(
            self.groups, self.control_series, self._constants, strict=True
        ):
            result = fit(next(parts), next(parts))
            least = self._least_prices[group.rows]
            value[group.rows] = np.maximum(discount * (result.mean + constant), least)
            stderr[group.rows] = discount * result.stderr
            effective[group.rows] = result.effective_paths
            # A run may miss an event that it should have met a few times. The standard error
            # allows for that only if one such path would move the mean by under half of it.
            rare[group.rows] = jump / result.paths > result.stderr / 2
            total += float(group.quantities @ value[group.rows])
            np.subtract.at(weights.T, positions, (discount * group.quantities @ result.slopes).T)
        rare |= effective < self._min_paths
        rare |= self._fail(checks)
        rare[self._certain], effective[self._certain] = False, np.inf
        total_stderr = combined_stderr(next(parts), weights)
        return Estimate(value, stderr, effective, rare, total, total_stderr)

    def _sample(self, payoff: Payoff, variants: Sequence[Paths]) -> Sample:
        sample = payoff.evaluate(variants[0])
        return sample if payoff.variance_reduction else replace(sample, controls=())

    def _expansion(self, sample: Sample) -> Expansion | None:
        """Return an expansion of the sample's flows, if they have one and need no `_checks`."""
        flows = sample.flows
        return flows.expand() if isinstance(flows, Expandable) and not sample.remainder else None

    def _checks(self, sample: Sample, basis: Floats, grams: Floats) -> Checks:
        """Return the function that sums |R| and R² for the sample's remainder R, if it has one."""

        def sums(rows: slice, flows: Floats, regression_sums: Floats) -> Floats:
            if sample.remainder is None:
                return np.empty(0)
            size = np.abs(sample.remainder(rows))
            return np.column_stack([size.sum(axis=1), np.vecdot(size, size)])

        return sums

    def _fail(self, checks: Floats) -> Bools:
        """Return the rows that the totals of `_checks` show to be rare."""
        rare = np.zeros(self._min_paths.size, bool)
        sampled = effective_paths(*checks.reshape(-1, 2).T)
        rare[self._remainder_rows] = sampled < self._min_remainder_paths
        return rare
