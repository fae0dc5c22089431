"""The contracts that can't be priced with jumps, a variance floor or a leverage function.

A leverage function leaves the VIX unknown, since it is no longer linear in the factors. With jumps
or a floor, they are those that need the spot between their dates. The bridge over a step doesn't
hold across a jump, and a step draws only the sum of its jumps, which doesn't give their squares.
"""

from collections.abc import Iterable

from lhdist.errors import InputError
from lhdist.instruments.base import Payoff
from lhdist.instruments.paths import NO_LEVERED_VIX, STEPS, PricingContext
from lhdist.instruments.registry import payoff_class, status_of
from lhdist.instruments.terms import Instrument
from lhdist.instruments.variance import VariancePayoff
from lhdist.model.heston import LiftedHeston


def check_book(instruments: Iterable[Instrument], context: PricingContext) -> None:
    """Raise InputError at the first trade that is still running, and that the model can't price."""
    if context.model.is_plain and not context.model.leverage:
        return
    for row in instruments:
        status = status_of(row, context.market.close)
        terms = status.becomes or row
        payoff = payoff_class(terms)([terms])
        if not status.is_settled and (found := _refusal(payoff, context.model)):
            name = row.type if row.id in ("", row.type) else f"{row.type} {row.id!r}"
            raise InputError(f"{name}: {found}")


def _refusal(payoff: Payoff, model: LiftedHeston) -> str | None:
    if model.leverage:
        return NO_LEVERED_VIX if payoff.on_vix else None
    cause = "jumps" if model.jumps else "a variance floor"
    return (found := _between_dates(payoff)) and f"in a model with {cause}, {found}"


def _between_dates(payoff: Payoff) -> str | None:
    if STEPS in payoff.needs():
        return 'a barrier can\'t be watched continuously. Write monitoring = "daily".'
    if isinstance(payoff, VariancePayoff) and not (payoff.terms.fixings or payoff.is_linear):
        return (
            'only a variance swap with no cap may be sampled continuously. Add fixings = "daily".'
        )
    return None
