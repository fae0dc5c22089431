"""The closes that a trade has already seen: today's, and those of dates at negative times.

A payoff reads these as it reads the future. In the paths that it is given, the spot and the forward
at such a time are that day's close, and X and Z are 0. So the conditional law of a known fixing is
a point mass, and the formulas for a new trade hold for a seasoned one.
"""

from dataclasses import dataclass, fields
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from lhdist.arrays import Floats, Ints
from lhdist.errors import InputError
from lhdist.instruments.paths import Paths, PricingContext
from lhdist.instruments.terms import Instrument
from lhdist.model.grid import SAME_TIME, locate
from lhdist.model.market import Market

T = TypeVar("T")


def closes_at(terms: Instrument, times: ArrayLike, close: float = np.nan) -> Floats:
    """Return the trade's close at each past time, and today's `close` at every other time."""
    times = np.asarray(times, float)
    known, closes = np.array([*terms.closes, (0.0, close)]).T
    index = locate(known, np.minimum(times, 0.0))
    if (index < 0).any():
        days = -365 * times[index < 0].flat[0]
        raise InputError(
            f"instrument {terms.id!r} needs the close of {days:.6g} days before the valuation "
            "date. Add that close to the history."
        )
    return np.asarray(closes[index])


def with_history(paths: Paths, terms: Instrument) -> Paths:
    """Return a view of the paths that has the closes at today and at the trade's past times."""
    context = context_with_history(paths.context, terms)
    return paths if context is paths.context else _recast(paths, _SeasonedPaths, context=context)


def context_with_history(context: PricingContext, terms: Instrument) -> PricingContext:
    """Return a view of the context with `market_with_history` as its market."""
    market = market_with_history(context.market, terms)
    if market is context.market:
        return context
    return _recast(context, _SeasonedContext, market=market)


def market_with_history(market: Market, terms: Instrument) -> Market:
    """Return a view of the market whose forward at today or at a past time is that day's close."""
    if market.spot == market.close and not terms.is_seasoned:
        return market
    return _recast(market, _SeasonedMarket, terms=terms)


@dataclass(frozen=True, eq=False, kw_only=True)
class _SeasonedMarket(Market):
    terms: Instrument

    def forward(self, time: ArrayLike) -> Floats:
        is_known = np.less_equal(time, SAME_TIME)
        if not is_known.any():
            return super().forward(time)
        return np.where(is_known, closes_at(self.terms, time, self.close), super().forward(time))


class _SeasonedContext(PricingContext):
    def index(self, time: ArrayLike) -> Ints:
        return super().index(np.maximum(time, 0.0))


class _SeasonedPaths(Paths):
    def spot(self, time: ArrayLike) -> Floats:
        spot, is_known = super().spot(time), np.less_equal(time, SAME_TIME)
        if is_known.any():
            spot[is_known] = self.context.market.forward(time)[is_known, None]
        return spot


def _recast(original: Any, subclass: type[T], **changes: Any) -> T:
    """Return a dataclass as an instance of its subclass, with some fields changed."""
    values = {each.name: getattr(original, each.name) for each in fields(original)}
    return subclass(**values | changes)
