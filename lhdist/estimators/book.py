"""Pricing a whole book from blocks of paths."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from lhdist.arrays import Floats
from lhdist.estimators.measure import PRICE, Estimate, Group, Measure, Stencil
from lhdist.instruments.custom import Custom, CustomPayoff
from lhdist.instruments.paths import Paths, Setting
from lhdist.instruments.registry import PAYOFFS
from lhdist.instruments.terms import Instrument


class Book:
    """The price, and any Greeks, of each instrument and of their total.

    `settings[0]` is the job's own, and the others are the variants that the Greeks' stencils name.
    Estimates have a row for each of `instruments`, and then one for each of `vix_expiries`: the
    futures against which the VIX options' implied vols are read.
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
        self.vix_expiries = sorted({i.expiry for i in instruments if i.type in VIX_OPTIONS})
        futures = [Instrument("", "vix_future", time, quantity=0.0) for time in self.vix_expiries]
        self._groups = _group([*self.instruments, *futures], custom, self.setting)
        self.needs = set().union(*(group.payoff.needs() for group in self._groups))
        probe = _probe(settings)
        self._measures = {
            name: Measure(self._groups, stencil, probe)
            for name, stencil in {"price": PRICE, **(greeks or {})}.items()
        }
        self.width = sum(measure.width for measure in self._measures.values())

    def sums(self, variants: Sequence[Paths]) -> Floats:
        """One block's sums. Those of several blocks merge by addition."""
        return np.concatenate([measure.sums(variants) for measure in self._measures.values()])

    def estimate(self, sums: Floats) -> dict[str, Estimate]:
        parts = np.split(sums, np.cumsum([measure.width for measure in self._measures.values()]))
        return {
            name: measure.estimate(part)
            for (name, measure), part in zip(self._measures.items(), parts, strict=False)
        }


VIX_OPTIONS = ("vix_call", "vix_put")


def _group(
    instruments: Sequence[Instrument], custom: Sequence[CustomPayoff], setting: Setting
) -> list[Group]:
    families: dict[object, list[int]] = defaultdict(list)
    for row, instrument in enumerate(instruments):
        shared = replace(instrument, id="", type="", strike=None, quantity=0.0)
        families[(PAYOFFS[instrument.type], shared) if instrument.type in PAYOFFS else row].append(
            row
        )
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
    names = ("spot", "variance", "integrated_variance", "driver", "vix")
    return [
        Paths(setting, {name: rng.random(shape).cumsum(axis=0) / shape[0] for name in names})
        for setting in settings
    ]
