"""What a `Shock` does to the tables of a job, and to its book."""

from dataclasses import replace

import numpy as np

from lhdist.instruments.terms import Instrument
from lhdist.job.curves import Quotes
from lhdist.job.market import MarketSpec
from lhdist.job.model import ModelSpec
from lhdist.model.grid import SAME_TIME, distinct_times
from lhdist.model.heston import LiftedHeston
from lhdist.model.market import Market
from lhdist.model.shock import Shock
from lhdist.model.variance import CombinedVariance, Response

_FIRST_KNOT, _KNOT_RATIO = 1e-5, 1.05  # of the straight lines that stand for a shifted curve


class _MovedMarket(MarketSpec):
    """A market that has moved since today's close, which stays its `spot`."""

    shock: Shock = Shock()

    def build(self) -> Market:
        return self.shock.market(super().build(), at_new_times=True)


class _DrivenModel(ModelSpec):
    """A model whose forward variance has responded to a move of its driver."""

    driver: float = 0.0

    def build(self) -> LiftedHeston:
        model = super().build()
        response = self.driver * model.vol_of_vol, Response(model.modes)
        curve = CombinedVariance(((1.0, model.forward_variance), response))
        return replace(model, forward_variance=curve)


def moved_market(market: MarketSpec, shock: Shock) -> MarketSpec:
    if not shock.moves_market:
        return market
    assert not isinstance(market, _MovedMarket), "put all the moves in one shock"
    return _MovedMarket.model_construct(**dict(market), shock=shock)


def moved_model(model: ModelSpec, shock: Shock) -> ModelSpec:
    if shock.vol:
        shifted = model.with_vols_shifted(shock.vol)
        model = _blended(model, shifted, shock) if shock.vol_shares else shifted
    if moves := {name: move for name, move in shock.parameters if move}:
        model = model.repaired()  # A parameter's move leaves the curve alone.
        model = model.model_copy(update={k: getattr(model, k) + move for k, move in moves.items()})
    return (
        _DrivenModel.model_construct(**dict(model), driver=shock.driver) if shock.driver else model
    )


def moved_book(book: tuple[Instrument, ...], shock: Shock) -> tuple[Instrument, ...]:
    """Return the book with every date earlier by the clock's advance, except today's."""
    if not (shock.clock and (advance := shock.clock.advance)):
        return book

    def earlier(time: float) -> float:
        return time - advance if abs(time) > SAME_TIME else time

    return tuple(each.with_times(earlier) for each in book)


def _blended(model: ModelSpec, shifted: ModelSpec, shock: Shock) -> ModelSpec:
    """Return the model whose forward variance has the shock's `vol_shares` of the shift."""
    before, after = model.build().swap_variance, shifted.build().swap_variance
    tenors, shares = np.transpose(shock.vol_shares)
    count = np.log(tenors[-1] / _FIRST_KNOT) / np.log(_KNOT_RATIO)
    graded = tenors[-1] / _KNOT_RATIO ** np.arange(count)
    times = distinct_times([*graded, *tenors, *before.knots, *after.knots])
    levels = before(times) + np.interp(times, tenors, shares) * (after(times) - before(times))
    quotes = Quotes("forward_variance", tuple(times.tolist()), tuple(levels.tolist()))
    changes = {"forward_variance": quotes, "v0": None, "theta": None, "repair_curve": None}
    return model.model_copy(update=changes)
