"""Trades whose payments no longer depend on the paths: expired, knocked out, called or fixed."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lhdist.arrays import Floats
from lhdist.instruments.base import Payoff, Sample, Sampler
from lhdist.instruments.paths import Paths, PricingContext
from lhdist.instruments.registry import payoff_class
from lhdist.instruments.terms import Instrument, is_future
from lhdist.model.grid import distinct_times
from lhdist.model.heston import LiftedHeston
from lhdist.model.market import Market


class Settled(Payoff):
    """Is worth the known payments that are still to come, which is usually nothing."""

    def __init__(self, instruments: Sequence[Instrument], context: PricingContext) -> None:
        self.terms, self.variance_reduction = instruments[0], False
        self.sides = np.zeros(len(instruments), int)
        self._instruments, self._spot = instruments, context.market.spot

    def needs(self) -> set[str]:
        return set()

    def future_dates(self, market: Market) -> list[float]:
        return []

    def evaluate(self, paths: Paths, sampler: Sampler | None = None) -> Sample:
        return self.sample(paths)

    def sample(self, paths: Paths) -> Sample:
        # The outcome was decided at today's spot, so the Greeks' bumps of the spot don't apply.
        market = replace(paths.context.market, spot=self._spot)
        values = known_values(self._instruments, market, paths.context.model)
        zeros = np.broadcast_to(0.0, (values.size, len(paths)))
        return Sample(lambda rows: zeros[rows], 1.0, constant=values, certain=True)


def known_values(instruments: Sequence[Instrument], market: Market, model: LiftedHeston) -> Floats:
    """Return the prices of settled rows that differ only in strike and side.

    Every path gives the same payments, so the plain payoff is evaluated on one that stays at the
    spot.
    """
    if not is_future(instruments[0].payment_time):
        return np.zeros(len(instruments))
    times = distinct_times(instruments[0].dates)
    context = PricingContext(times, market, 0.0, {}, variance_reduction=False, model=model)
    ones = np.ones((times.size, 1))
    path = Paths(context, {"spot": market.spot * ones, "integrated_variance": 0.0 * ones})
    sample = payoff_class(instruments[0])(instruments, context).evaluate(path)
    return sample.discount * (sample.flows(slice(None))[:, 0] + sample.constant) + 0.0  # never -0
