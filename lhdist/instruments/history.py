"""The past of a seasoned trade, whose dates before today are negative times.

A payoff reads the past as it reads the future. In the paths that it is given, the spot and the
forward at a past time are that day's close, and X and Z are 0. So the conditional law of a past
fixing is a point mass, and the formulas for a new trade hold for a seasoned one. Time 0 is the
spot, and needs no close.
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


def closes_at(terms: Instrument, times: ArrayLike, spot: float = np.nan) -> Floats:
    """Return the trade's close at each past time, and `spot` at every other time."""
    times = np.asarray(times, float)
    known, closes = np.array([*terms.closes, (0.0, spot)]).T
    index = locate(known, np.minimum(times, 0.0))
    if (index < 0).any():
        days = -365 * times[index < 0].flat[0]
        raise InputError(
            f"instrument {terms.id!r} needs the close of {days:.6g} days before the valuation "
            "date. Add that close to the history."
        )
    return np.asarray(closes[index])


def with_history(paths: Paths, terms: Instrument) -> Paths:
    """Return a view of the paths that also answers for the trade's past times."""
    if not terms.is_seasoned:
        return paths
    return _recast(paths, _SeasonedPaths, context=context_with_history(paths.context, terms))


def context_with_history(context: PricingContext, terms: Instrument) -> PricingContext:
    """Return a view of the context whose forward at a past time is the close."""
    if not terms.is_seasoned:
        return context
    market = _recast(context.market, _SeasonedMarket, terms=terms)
    return _recast(context, _SeasonedContext, market=market)


@dataclass(frozen=True, eq=False, kw_only=True)
class _SeasonedMarket(Market):
    terms: Instrument

    def forward(self, time: ArrayLike) -> Floats:
        past = np.less(time, -SAME_TIME)
        return np.where(past, closes_at(self.terms, time), super().forward(time))


class _SeasonedContext(PricingContext):
    def index(self, time: ArrayLike) -> Ints:
        return super().index(np.maximum(time, 0.0))


class _SeasonedPaths(Paths):
    def spot(self, time: ArrayLike) -> Floats:
        past = np.less(time, -SAME_TIME)[..., None]
        return np.where(past, self.context.market.forward(time)[..., None], super().spot(time))


def _recast(original: Any, subclass: type[T], **changes: Any) -> T:
    """Return a dataclass as an instance of its subclass, with some fields changed."""
    values = {each.name: getattr(original, each.name) for each in fields(original)}
    return subclass(**values | changes)
