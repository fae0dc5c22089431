"""Pricing a whole book from blocks of paths."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from lhdist.arrays import Floats
from lhdist.errors import RunError
from lhdist.estimators.measure import PRICE, Estimate, Group, Measure, Stencil
from lhdist.instruments.custom import Custom, CustomPayoff
from lhdist.instruments.paths import QUANTITIES, Paths, Setting
from lhdist.instruments.registry import PAYOFFS
from lhdist.instruments.terms import Instrument

VIX_OPTIONS = ("vix_call", "vix_put")


class Book:
    """The price, and any Greeks, of each instrument and of their total.

    `settings[0]` is the job's own, and the others are the variants that the Greeks' stencils name.
    Estimates have a row for each of `instruments`, and then rows for what the implied vols of
    VIX options need: `vix_legs` maps such an option's row to those of its call, put and future.
    """

    def __init__(
        self,
        instruments: Sequence[Instrument],
        settings: Sequence[Setting],
        custom: Sequence[CustomPayoff] = (),
        greeks: Mapping[str, Stencil] | None = None,
    ) -> None:
        self.instruments = [*instruments, *(payoff.terms for payoff in custom)]
        self.setting = settings[0]
        every, self.vix_legs = _with_vix_legs(self.instruments)
        self._groups = _group(every, custom, self.setting)
        self.needs = set().union(*(group.payoff.needs() for group in self._groups))
        probe = _probe(settings)
        self._measures = {
            name: Measure(self._groups, stencil, probe)
            for name, stencil in {"price": PRICE, **(greeks or {})}.items()
        }
        self._widths = [measure.width for measure in self._measures.values()]
        self._widths += [2 * len(measure.remainder_rows) for measure in self._measures.values()]
        self.width = sum(self._widths)

    def sums(self, variants: Sequence[Paths]) -> Floats:
        """One block's sums. Those of several blocks merge by addition."""
        regressions, remainders = zip(
            *(measure.sums(variants) for measure in self._measures.values()), strict=True
        )
        return np.concatenate([*regressions, *remainders])

    def padded(self, sums: Floats) -> Floats:
        """A record's sums, with zeros for the remainders that release 0.2.0 did not sum."""
        if sums.shape[1] not in (self.width, sum(self._widths[: len(self._measures)])):
            raise RunError(
                "a stored chunk's sums don't fit the job's instruments. "
                "Run the job into a new store, or pass --overwrite."
            )
        return np.pad(sums, [(0, 0), (0, self.width - sums.shape[1])])

    def estimate(self, sums: Floats) -> dict[str, Estimate]:
        parts = np.split(sums, np.cumsum(self._widths[:-1]))
        return {
            name: measure.estimate(*parts[number :: len(self._measures)])
            for number, (name, measure) in enumerate(self._measures.items())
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
    instruments: Sequence[Instrument], custom: Sequence[CustomPayoff], setting: Setting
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
        payoff = kind(members, setting) if kind else Custom(next(functions), setting)
        groups.append(Group(payoff, np.array(rows), np.array([m.quantity for m in members])))
    return groups


def _probe(settings: Sequence[Setting]) -> list[Paths]:
    """Four arbitrary paths for each setting: equal results on them mean equal functions."""
    rng, shape = np.random.default_rng(0), (settings[0].times.size, 4)
    return [
        Paths(setting, {name: rng.random(shape).cumsum(axis=0) / shape[0] for name in QUANTITIES})
        for setting in settings
    ]
