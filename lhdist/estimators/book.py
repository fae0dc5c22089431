"""The prices and Greeks of a whole book, from sums over blocks of paths."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from lhdist.arrays import Bools, Floats
from lhdist.estimators.estimator import Estimate, Estimator, Group
from lhdist.estimators.greek_estimator import GreekEstimator
from lhdist.estimators.greeks import Greek
from lhdist.estimators.leverage_effect import LEVERAGE_EFFECT, LeverageEffect
from lhdist.instruments.base import VolQuote
from lhdist.instruments.custom import Custom, CustomPayoff, CustomTerms
from lhdist.instruments.paths import STEPS, Paths, PricingContext, with_jumps
from lhdist.instruments.registry import payoff_class, status_of
from lhdist.instruments.terms import Instrument, is_future
from lhdist.instruments.vix import VixOption
from lhdist.variance_reduction.refusals import check_book
from lhdist.variance_reduction.registry import SettledPricer, pricer_class
from lhdist.variance_reduction.twin import levered_pricer

VIX_OPTIONS = tuple(VixOption.types)


class BookEstimator:
    """Estimates the price, and any Greeks, of each instrument and of the book's total.

    `contexts[0]` belongs to the job itself, and the others to the variants whose paths the
    `greeks` need. The `custom` payoffs need their functions only to compute new sums.

    An estimate has a row for each of the `instruments`, followed by any rows that the implied vols
    of VIX options need. `vix_legs` maps such an option's row to those of its call, put and future.
    The paths must hold the quantities in `needs`, and their steps up to the time `watched_until`.
    """

    def __init__(
        self,
        instruments: Sequence[Instrument],
        contexts: Sequence[PricingContext],
        custom: Sequence[CustomPayoff | CustomTerms] = (),
        greeks: Mapping[str, Greek] | None = None,
    ) -> None:
        self.instruments = [*instruments, *(payoff.terms for payoff in custom)]
        self.contexts, self.context = contexts, contexts[0]
        check_book(instruments, self.context)
        rows, self.vix_legs = _with_vix_legs(self.instruments)
        self.groups = group_rows(rows, custom, self.context)
        needs = set().union(*(group.pricer.needs() for group in self.groups)) - {STEPS}
        self.needs = set(with_jumps(needs, self.context.model))
        if self.groups and not self.needs:
            self.needs = {"spot"}  # Every trade is settled, but the paths are still counted.
        watched = (group.pricer for group in self.groups if STEPS in group.pricer.needs())
        self.watched_until = max((each.terms.last_fixing for each in watched), default=0.0)
        empty = [Paths.flat(context, 0) for context in contexts]
        self.prices = Estimator(self.groups, empty)
        if self.context.model.leverage and not self.context.measures_step_bias:
            greeks = {LEVERAGE_EFFECT: LeverageEffect(), **(greeks or {})}
        self.greeks = {
            name: GreekEstimator(self.groups, empty, greek)
            for name, greek in (greeks or {}).items()
        }
        self._widths = [
            width
            for each in (self.prices, *self.greeks.values())
            for width in (each.regression_width, each.check_width)
        ]
        self.width = sum(self._widths)

    def sums(self, variants: Sequence[Paths]) -> Floats:
        """Return one block's sums. Those of several blocks merge by addition.

        Stores hold this vector. It starts with the sums of the prices, whatever the Greeks.
        """
        parts = [*self.prices.sums(variants)]
        for estimator in self.greeks.values():
            parts += estimator.sums(variants)
        return np.concatenate(parts)

    def estimate_prices(self, sums: Floats) -> Estimate:
        """Return the prices alone, from the total of the blocks' sums."""
        regressions, checks, _ = np.split(sums, np.cumsum(self._widths[:2]))
        return self.prices.estimate(regressions, checks)

    def estimate(self, sums: Floats) -> dict[str, Estimate]:
        """Return the price and each Greek, by name, from the total of the blocks' sums."""
        price, parts = self.estimate_prices(sums), iter(np.split(sums, np.cumsum(self._widths))[2:])
        return {"price": price} | {
            name: estimator.estimate_beside(price, next(parts), next(parts))
            for name, estimator in self.greeks.items()
        }

    def heavy_tailed(self) -> Bools:
        """Return, for each instrument, whether its flows grow with a heavy-tailed spot."""
        heavy = np.empty(sum(group.rows.size for group in self.groups), bool)
        for group in self.groups:
            expiry = group.pricer.terms.expiry
            heavy[group.rows] = group.pricer.unbounded() & self.context.has_heavy_tail(expiry)
        return heavy[: len(self.instruments)]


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


def group_rows(
    instruments: Sequence[Instrument],
    custom: Sequence[CustomPayoff | CustomTerms],
    context: PricingContext,
) -> list[Group]:
    """Group the rows that differ only in strike and side. Each custom payoff stands alone.

    A seasoned trade is priced as what it has become.
    """
    statuses = [status_of(instrument, context.market.close) for instrument in instruments]
    priced = [status.becomes or each for status, each in zip(statuses, instruments, strict=True)]
    grouped: dict[Hashable, list[int]] = defaultdict(list)
    for row, instrument in enumerate(priced):
        kind = payoff_class(instrument)
        alone = pricer_class(kind).priced_alone
        grouped[row if alone else (kind, instrument.shared_terms())].append(row)
    groups, next_custom = [], iter(custom)
    for rows in grouped.values():
        members = [priced[row] for row in rows]
        kind = payoff_class(members[0])
        payoff = Custom(next(next_custom)) if kind is Custom else kind(members)
        pricer = SettledPricer if statuses[rows[0]].is_settled else pricer_class(kind)
        quantities = np.array([each.quantity for each in members])
        is_levered = context.model.leverage and pricer is not SettledPricer
        built = levered_pricer(pricer, payoff, context) if is_levered else pricer(payoff, context)
        groups.append(Group(built, np.array(rows), quantities))
    return groups
