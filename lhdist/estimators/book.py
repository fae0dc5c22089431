"""The prices and Greeks of a whole book, from sums over blocks of paths."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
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
from lhdist.instruments.base import Payoff, Sample, VolQuote
from lhdist.instruments.controls import Control
from lhdist.instruments.custom import Custom, CustomPayoff, CustomTerms
from lhdist.instruments.paths import Paths, PricingContext
from lhdist.instruments.registry import payoff_class, status_of
from lhdist.instruments.settled import Settled
from lhdist.instruments.terms import Instrument, is_future
from lhdist.instruments.vix import VixOption

Stencil = Mapping[int, float]
"""A finite difference, as a weight for each variant of the job. Variant 0 is the job itself."""

PRICE: Stencil = {0: 1.0}
VIX_OPTIONS = tuple(VixOption.types)

_ROWS_AT_ONCE = 2  # With so few rows, their work arrays stay in the processor's cache.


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


class BookEstimator:
    """Estimates the price, and any Greeks, of each instrument and of the book's total.

    `contexts[0]` belongs to the job itself, and the others to the variants that the stencils of
    the `greeks` refer to. The `custom` payoffs need their functions only to compute new sums.

    An estimate has a row for each of the `instruments`, followed by any rows that the implied vols
    of VIX options need. `vix_legs` maps such an option's row to those of its call, put and future.
    """

    def __init__(
        self,
        instruments: Sequence[Instrument],
        contexts: Sequence[PricingContext],
        custom: Sequence[CustomPayoff | CustomTerms] = (),
        greeks: Mapping[str, Stencil] | None = None,
    ) -> None:
        self.instruments = [*instruments, *(payoff.terms for payoff in custom)]
        self.contexts, self.context = contexts, contexts[0]
        rows, self.vix_legs = _with_vix_legs(self.instruments)
        self.groups = _group(rows, custom, self.context)
        self.needs = set().union(*(group.payoff.needs() for group in self.groups))
        if (
            self.groups and not self.needs
        ):  # Every trade is settled, but the paths are still counted.
            self.needs = {"spot"}
        self._names = ["price", *(greeks or {})]
        stencils = [PRICE, *(greeks or {}).values()]
        empty = [Paths.empty(context) for context in contexts]
        self.estimators = [Estimator(self.groups, stencil, empty) for stencil in stencils]
        self._widths = [estimator.regression_width for estimator in self.estimators]
        self._widths += [estimator.remainder_width for estimator in self.estimators]
        self.width = sum(self._widths)

    def sums(self, variants: Sequence[Paths]) -> Floats:
        """Return one block's sums. Those of several blocks merge by addition.

        Stores hold this vector, so any new kind of sum must go at its end.
        """
        regressions, remainders = zip(
            *(estimator.sums(variants) for estimator in self.estimators), strict=True
        )
        return np.concatenate([*regressions, *remainders])

    def estimate(self, sums: Floats) -> dict[str, Estimate]:
        """Return the price and each Greek, by name, from the total of the blocks' sums."""
        parts, count = np.split(sums, np.cumsum(self._widths[:-1])), len(self.estimators)
        estimates = map(Estimator.estimate, self.estimators, parts[:count], parts[count:])
        return dict(zip(self._names, estimates, strict=True))

    def heavy_tailed(self) -> Bools:
        """Return, for each instrument, whether its flows grow with a heavy-tailed spot."""
        heavy = np.empty(sum(group.rows.size for group in self.groups), bool)
        for group in self.groups:
            expiry = group.payoff.terms.expiry
            heavy[group.rows] = group.payoff.unbounded() & self.context.has_heavy_tail(expiry)
        return heavy[: len(self.instruments)]


class Estimator:
    """Estimates one quantity, the price or a Greek, for every row of a book."""

    def __init__(
        self,
        groups: Sequence[Group],
        stencil: Stencil,
        variants: Sequence[Paths],
        key: Callable[[Control], Hashable] = attrgetter("key"),
    ) -> None:
        """Lay out the sums. The `variants` may have no paths, and `key` identifies a control."""
        self.groups, self.stencil = groups, stencil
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
        self.remainder_width = 2 * len(self._remainder_rows)

    def sums(self, variants: Sequence[Paths]) -> tuple[Floats, Floats]:
        """Return one block's sums for the regressions, and of |R| and R² for each remainder R."""
        series = np.empty((self.shapes[-1][1], len(variants[0])))
        series[0], series[1] = 1.0, 0.0
        parts, remainders = [], [np.empty((0, 2))]
        for group, positions in zip(self.groups, self.control_series, strict=True):
            sample = self._sample(group.payoff, variants)
            for position, control in zip(positions, sample.controls, strict=True):
                series[position] = control.values
            basis = series[[0, *positions]]
            parts.append(basis_sums(basis))
            for start in range(0, group.rows.size, _ROWS_AT_ONCE):
                rows = slice(start, start + _ROWS_AT_ONCE)
                flows = sample.flows(rows)
                parts.append(flow_sums(flows, basis))
                series[1] += np.dot(sample.discount * group.quantities[rows], flows)
                if sample.remainder:
                    size = np.abs(sample.remainder(rows))
                    remainders.append(np.column_stack([size.sum(axis=1), np.vecdot(size, size)]))
        parts.append(series_sums(series))
        return np.concatenate(parts, axis=None), np.concatenate(remainders, axis=None)

    def estimate(self, regressions: Floats, remainders: Floats) -> Estimate:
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
        sampled = effective_paths(*remainders.reshape(-1, 2).T)
        rare[self._remainder_rows] |= sampled < self._min_remainder_paths
        rare[self._certain], effective[self._certain] = False, np.inf
        total_stderr = combined_stderr(next(parts), weights)
        return Estimate(value, stderr, effective, rare, total, total_stderr)

    def _sample(self, payoff: Payoff, variants: Sequence[Paths]) -> Sample:
        if self.stencil == PRICE:
            sample = payoff.evaluate(variants[0])
        else:
            samples = {index: payoff.evaluate(variants[index]) for index in {0, *self.stencil}}
            sample = _finite_difference(samples, self.stencil)
        return sample if payoff.variance_reduction else replace(sample, controls=())


def _finite_difference(samples: Mapping[int, Sample], stencil: Stencil) -> Sample:
    """Return the difference path by path. Its controls are the job's own and their differences."""

    def combine(part: Callable[[Sample], Floats | float]) -> Floats:
        return np.asarray(sum(weight * part(samples[index]) for index, weight in stencil.items()))

    def control_difference(number: int) -> Control:
        keys = tuple(samples[index].controls[number].key for index in stencil)
        values = combine(lambda sample: sample.controls[number].values)
        constants = [key for key in keys if isinstance(key, float)]
        if len(constants) < len(keys):
            return Control(keys, values)
        return Control(float(sum(np.multiply(list(stencil.values()), constants))), values)

    own = samples[0].controls
    return Sample(
        lambda rows: combine(lambda sample: sample.flows(rows)),
        samples[0].discount,
        [*own, *map(control_difference, range(len(own)))],
        combine(lambda sample: sample.constant),
        certain=samples[0].certain,
    )


def _with_vix_legs(
    instruments: Sequence[Instrument],
) -> tuple[list[Instrument], dict[int, list[int]]]:
    """Append any missing legs of VIX options, with quantity 0, and list each option's legs."""
    extended, legs = list(instruments), {}
    rows = {
        (each.type, each.expiry, each.strike): row
        for row, each in enumerate(extended)
        if each.payment_date is None
    }

    def row_of(kind: str, expiry: float, strike: float | None) -> int:
        if rows.setdefault((kind, expiry, strike), len(extended)) == len(extended):
            extended.append(Instrument("", kind, expiry, strike, quantity=0.0))
        return rows[kind, expiry, strike]

    for row, option in enumerate(instruments):
        if payoff_class(option).vol_quote is VolQuote.BLACK_ON_VIX_FUTURE and is_future(
            option.expiry
        ):
            sides = [row_of(kind, option.expiry, option.strike) for kind in VIX_OPTIONS]
            legs[row] = [*sides, row_of("vix_future", option.expiry, None)]
    return extended, legs


def _group(
    instruments: Sequence[Instrument],
    custom: Sequence[CustomPayoff | CustomTerms],
    context: PricingContext,
) -> list[Group]:
    """Group the rows that differ only in strike and side. Each custom payoff stands alone.

    A seasoned trade is priced as what it has become.
    """
    statuses = [status_of(instrument, context.market.spot) for instrument in instruments]
    priced = [status.becomes or each for status, each in zip(statuses, instruments, strict=True)]
    grouped: dict[Hashable, list[int]] = defaultdict(list)
    for row, instrument in enumerate(priced):
        kind = payoff_class(instrument)
        alone = kind is Custom or kind.priced_alone
        grouped[row if alone else (kind, instrument.shared_terms())].append(row)
    groups, next_custom = [], iter(custom)
    for rows in grouped.values():
        members = [priced[row] for row in rows]
        kind = Settled if statuses[rows[0]].is_settled else payoff_class(members[0])
        payoff = Custom(next(next_custom), context) if kind is Custom else kind(members, context)
        groups.append(Group(payoff, np.array(rows), np.array([each.quantity for each in members])))
    return groups
