"""Payments that no longer depend on the paths: those of today, and those of a settled trade.

Every path gives the same ones, so the contract is evaluated on one that stays at today's close.
"""

import numpy as np

from lhdist.arrays import Floats
from lhdist.instruments.base import Payoff
from lhdist.instruments.history import with_history
from lhdist.instruments.monitoring import bridge_times
from lhdist.instruments.paths import Paths, PricingContext
from lhdist.instruments.registry import payoff_class
from lhdist.instruments.terms import Instrument, is_future, is_today
from lhdist.model.grid import distinct_times
from lhdist.model.heston import LiftedHeston
from lhdist.model.market import Market


def known_values(payoff: Payoff, market: Market, model: LiftedHeston) -> Floats:
    """Return the prices of a settled contract's rows."""
    terms = payoff.terms
    if (values := payoff.market_value(market)) is not None:
        return values
    if not is_future(terms.payment_time):
        return np.zeros(payoff.side.size)
    value = payoff.value_at_last_payment(_flat_path(terms, market, model))[:, 0]
    return payoff.discount(terms.payment_time, market) * value + 0.0  # never -0


def paid_today(terms: Instrument, market: Market, model: LiftedHeston) -> float:
    """Return what one unit of a trade pays today. Its `closes` must be complete."""
    payments = payoff_class(terms)([terms]).payments(_flat_path(terms, market, model))
    return sum((amount.item() for time, amount in payments if is_today(time)), 0.0)


def _flat_path(terms: Instrument, market: Market, model: LiftedHeston) -> Paths:
    times = distinct_times([*terms.dates, *bridge_times(terms, market)])
    context = PricingContext(times, market, {}, variance_reduction=False, model=model)
    return with_history(Paths.flat(context, 1), terms)
