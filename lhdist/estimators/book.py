"""Pricing a whole book from blocks of paths."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lhdist.arrays import Bools, Floats, Ints
from lhdist.errors import RunError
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
from lhdist.instruments.base import Payoff, Sample
from lhdist.instruments.custom import Custom, CustomPayoff
from lhdist.instruments.paths import QUANTITIES, Paths, PricingContext
from lhdist.instruments.registry import PAYOFFS
from lhdist.instruments.terms import Instrument

Stencil = Mapping[int, float]
"""A finite difference: a weight for each variant of the job. Variant 0 is the job itself."""

PRICE: Stencil = {0: 1.0}

_TILE = 2  # rows at a time: their work arrays stay in cache


@dataclass(frozen=True, eq=False)
class Group:
    """A payoff, and its instruments' places in the book and quantities."""

    payoff: Payoff
    rows: Ints
    quantities: Floats


@dataclass(frozen=True, eq=False)
class Estimate:
    """Each instrument's value for one unit, and the book's total."""

    value: Floats
    stderr: Floats
    effective_paths: Floats
    rare: Bools
    total: float
    total_stderr: float


class Estimator:
    """Turns each block into one flat vector of sums, and the total of those into an `Estimate`."""

    def __init__(self, groups: Sequence[Group], stencil: Stencil, probe: Sequence[Paths]) -> None:
        """`probe` holds a few made-up paths for each variant, to tell which controls repeat."""
        self._groups, self._stencil = groups, stencil
        self._terms: list[tuple[float, Floats | float, Floats | float]] = []
        self._series: list[list[int]] = []
        self._shapes: list[tuple[int, ...]] = []
        seen: dict[bytes, int] = {}
        self._least_paths = np.empty(sum(group.rows.size for group in groups))
        self.remainder_rows: list[int] = []
        for group in groups:
            sample = self._sample(group.payoff, probe)
            self._terms.append((sample.discount, sample.constant, sample.jump))
            self._least_paths[group.rows] = (
                FEW_CONDITIONAL_PATHS if sample.conditional else FEW_PATHS
            )
            if sample.remainder:
                self.remainder_rows += group.rows.tolist()
            self._series.append(
                [seen.setdefault(c.tobytes(), len(seen) + 2) for c in sample.controls]
            )
            basis = len(sample.controls) + 1
            self._shapes += [(2, basis, basis), (group.rows.size, 2, basis + 2)]
        self._shapes.append(series_sums(np.ones((len(seen) + 2, 2))).shape)
        self.width = sum(map(math.prod, self._shapes))

    def sums(self, variants: Sequence[Paths]) -> tuple[Floats, Floats]:
        """The regression's sums, and the sums of |R| and R² for each remainder R."""
        series = np.empty((self._shapes[-1][1], len(variants[0])))
        series[0], series[1] = 1.0, 0.0  # the ones, the book's flows, and then the controls
        parts, remainders = [], [np.empty((0, 2))]
        for group, places in zip(self._groups, self._series, strict=True):
            sample = self._sample(group.payoff, variants)
            for place, control in zip(places, sample.controls, strict=True):
                series[place] = control
            basis = series[[0, *places]]
            parts.append(basis_sums(basis))
            for start in range(0, group.rows.size, _TILE):
                rows = slice(start, start + _TILE)
                flows = sample.flows(rows)
                parts.append(flow_sums(flows, basis))
                series[1] += np.dot(sample.discount * group.quantities[rows], flows)
                if sample.remainder:
                    size = np.abs(sample.remainder(rows))
                    remainders.append(np.column_stack([size.sum(axis=1), np.vecdot(size, size)]))
        return np.concatenate([*parts, series_sums(series)], axis=None), np.concatenate(
            remainders, axis=None
        )

    def estimate(self, sums: Floats, remainders: Floats) -> Estimate:
        pieces = np.split(
            sums, np.cumsum([math.prod(shape) for shape in self._shapes[:-1]], dtype=int)
        )
        parts = (piece.reshape(shape) for piece, shape in zip(pieces, self._shapes, strict=True))
        value, stderr, effective = np.empty((3, sum(group.rows.size for group in self._groups)))
        rare = np.empty(value.size, bool)
        total, weights = 0.0, np.zeros(self._shapes[-1][:2])
        weights[:, 1] = 1.0
        for group, places, (discount, constant, jump) in zip(
            self._groups, self._series, self._terms, strict=True
        ):
            grams = next(parts)
            result = fit(grams, next(parts))
            rare[group.rows] = 2 * jump > grams[:, 0, 0].sum() * result.stderr
            value[group.rows] = discount * (result.mean + constant)
            stderr[group.rows] = discount * result.stderr
            effective[group.rows] = result.effective
            total += float(group.quantities @ value[group.rows])
            np.subtract.at(weights.T, places, (discount * group.quantities @ result.slopes).T)
        rare |= effective < self._least_paths
        rare[self.remainder_rows] |= effective_paths(*remainders.reshape(-1, 2).T) < FEW_PATHS
        return Estimate(
            value, stderr, effective, rare, total, combined_stderr(next(parts), weights)
        )

    def _sample(self, payoff: Payoff, variants: Sequence[Paths]) -> Sample:
        if self._stencil == PRICE:
            sample = payoff.sample(variants[0])
        else:
            samples = {index: payoff.sample(variants[index]) for index in {0, *self._stencil}}
            sample = _difference(samples, self._stencil)
        return sample if payoff.reduce else replace(sample, controls=())


def _difference(samples: Mapping[int, Sample], stencil: Stencil) -> Sample:
    """The path-by-path difference, with the job's own controls and their differences."""

    def combine(part: Callable[[Sample], Floats | float]) -> Floats:
        return np.asarray(sum(weight * part(samples[index]) for index, weight in stencil.items()))

    return Sample(
        lambda rows: combine(lambda sample: sample.flows(rows)),
        samples[0].discount,
        [*samples[0].controls, *combine(lambda sample: np.array(sample.controls))],
        combine(lambda sample: sample.constant),
    )


VIX_OPTIONS = ("vix_call", "vix_put")


class BookEstimator:
    """The price, and any Greeks, of each instrument and of their total.

    `contexts[0]` is the job's own, and the others are the variants that the Greeks' stencils name.
    Estimates have a row for each of `instruments`, and then rows for what the implied vols of
    VIX options need: `vix_legs` maps such an option's row to those of its call, put and future.
    """

    def __init__(
        self,
        instruments: Sequence[Instrument],
        contexts: Sequence[PricingContext],
        custom: Sequence[CustomPayoff] = (),
        greeks: Mapping[str, Stencil] | None = None,
    ) -> None:
        self.instruments = [*instruments, *(payoff.terms for payoff in custom)]
        self.context = contexts[0]
        every, self.vix_legs = _with_vix_legs(self.instruments)
        self._groups = _group(every, custom, self.context)
        self.needs = set().union(*(group.payoff.needs() for group in self._groups))
        probe = _probe(contexts)
        self._estimators = {
            name: Estimator(self._groups, stencil, probe)
            for name, stencil in {"price": PRICE, **(greeks or {})}.items()
        }
        self._widths = [estimator.width for estimator in self._estimators.values()]
        self._widths += [
            2 * len(estimator.remainder_rows) for estimator in self._estimators.values()
        ]
        self.width = sum(self._widths)

    def sums(self, variants: Sequence[Paths]) -> Floats:
        """One block's sums. Those of several blocks merge by addition."""
        regressions, remainders = zip(
            *(estimator.sums(variants) for estimator in self._estimators.values()), strict=True
        )
        return np.concatenate([*regressions, *remainders])

    def padded(self, sums: Floats) -> Floats:
        """A record's sums, with zeros for the remainders that release 0.2.0 did not sum."""
        if sums.shape[1] not in (self.width, sum(self._widths[: len(self._estimators)])):
            raise RunError(
                "a stored chunk's sums don't fit the job's instruments. "
                "Run the job into a new store, or pass --overwrite."
            )
        return np.pad(sums, [(0, 0), (0, self.width - sums.shape[1])])

    def estimate(self, sums: Floats) -> dict[str, Estimate]:
        parts = np.split(sums, np.cumsum(self._widths[:-1]))
        return {
            name: estimator.estimate(*parts[number :: len(self._estimators)])
            for number, (name, estimator) in enumerate(self._estimators.items())
        }


def _with_vix_legs(
    instruments: Sequence[Instrument],
) -> tuple[list[Instrument], dict[int, list[int]]]:
    """The book with any missing legs at its end, not held, and each VIX option's legs."""
    every, legs = list(instruments), {}
    rows = {(each.type, each.expiry, each.strike): row for row, each in enumerate(every)}

    def row_of(kind: str, expiry: float, strike: float | None) -> int:
        if rows.setdefault((kind, expiry, strike), len(every)) == len(every):
            every.append(Instrument("", kind, expiry, strike, quantity=0.0))
        return rows[kind, expiry, strike]

    for row, option in enumerate(instruments):
        if option.type in VIX_OPTIONS:
            sides = [row_of(kind, option.expiry, option.strike) for kind in VIX_OPTIONS]
            legs[row] = [*sides, row_of("vix_future", option.expiry, None)]
    return every, legs


def _group(
    instruments: Sequence[Instrument], custom: Sequence[CustomPayoff], context: PricingContext
) -> list[Group]:
    families: dict[object, list[int]] = defaultdict(list)
    for row, instrument in enumerate(instruments):
        shared = replace(instrument, id="", type="", strike=None, quantity=0.0)
        family = (PAYOFFS[instrument.type], shared) if instrument.type in PAYOFFS else row
        families[family].append(row)
    groups, functions = [], iter(custom)
    for rows in families.values():
        members = [instruments[row] for row in rows]
        kind = PAYOFFS.get(members[0].type)
        payoff = kind(members, context) if kind else Custom(next(functions), context)
        groups.append(Group(payoff, np.array(rows), np.array([m.quantity for m in members])))
    return groups


def _probe(contexts: Sequence[PricingContext]) -> list[Paths]:
    """Four arbitrary paths for each context: equal results on them mean equal functions."""
    rng, shape = np.random.default_rng(0), (contexts[0].times.size, 4)
    return [
        Paths(context, {name: rng.random(shape).cumsum(axis=0) / shape[0] for name in QUANTITIES})
        for context in contexts
    ]
