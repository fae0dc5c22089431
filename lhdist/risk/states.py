"""Making the states of a book: ageing its trades, and valuing all that needs no simulation."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lhdist.analytic.prices import exact_prices, has_exact_price
from lhdist.arrays import Floats
from lhdist.instruments.digital import Digital
from lhdist.instruments.early_exercise import dividend_times
from lhdist.instruments.european import European
from lhdist.instruments.registry import payoff_class, status_of
from lhdist.instruments.settled import known_values
from lhdist.instruments.terms import SPOT_LEVEL, Instrument, is_future
from lhdist.instruments.variance import VariancePayoff
from lhdist.instruments.vix import VixPayoff
from lhdist.job.spec import Job, dates_of
from lhdist.model.grid import distinct_times
from lhdist.model.heston import LiftedHeston
from lhdist.model.market import Market, ZeroCurve
from lhdist.risk.passage import Passage
from lhdist.risk.paths import ScaledVariance, VolScaling
from lhdist.risk.revaluation import State

_UNIT_MARKET = Market(1.0, ZeroCurve.flat(0.0), ZeroCurve.flat(0.0))


@dataclass(frozen=True, eq=False)
class Valuer:
    """Makes states under the model of a job, which has this `number` among a run's models."""

    job: Job
    number: int = 0

    def state(
        self,
        book: Sequence[Instrument | None],
        today: Market,
        passage: Passage,
        market: Market,
        scaling: VolScaling | None = None,
    ) -> State:
        """Return the state of a book that stands in `today`'s market, and then in `market`."""
        model, window = self.job.model.build(), self.job.simulation.vix_window
        if scaling:
            model = replace(model, forward_variance=ScaledVariance(model.forward_variance, scaling))
        trades: list[Instrument | None] = [None] * len(book)
        cash, known = np.zeros((2, len(book)))
        for row, terms in enumerate(book):
            if terms is None or not terms.quantity:
                continue
            for time, amount in (
                passage.payments(terms, today, model, window) if passage.years else ()
            ):
                if is_future(time):
                    known[row] += (
                        terms.quantity * amount * payoff_class(terms).discount(time, market)
                    )
                else:
                    cash[row] += terms.quantity * amount
            if aged := passage.aged(terms):
                status = status_of(aged, market.close)
                if status.is_settled:
                    payoff = payoff_class(aged)([aged])
                    known[row] += terms.quantity * known_values(payoff, market, model)[0]
                else:
                    trades[row] = status.becomes or aged
        times, exact = _times_read(filter(None, trades), market), np.full(len(book), np.nan)
        return State(market, self.number, scaling, tuple(trades), cash, known + cash, exact, times)


def with_exact_values(states: Sequence[State], jobs: Sequence[Job]) -> list[State]:
    """Return the states with the exact values of their unscaled rows, and with fewer to simulate.

    Those contracts depend on the market only through a forward and a discount factor. So all states
    share the transforms of one market, which has a spot of 1 and no rates.
    """
    exact = [state.exact.copy() for state in states]
    for number, job in enumerate(jobs):
        model = job.model.build()
        wanted = [
            (values, row, *_in_unit_market(terms, state.market))
            for state, values in zip(states, exact, strict=True)
            if state.model == number and not state.scaling and job.simulation.variance_reduction
            for row, terms in enumerate(state.trades)
            if terms and _is_exact(terms, state.market, model)
        ]
        book = list(dict.fromkeys(unit for _, _, unit, _ in wanted))
        found = exact_prices(model, _UNIT_MARKET, book, job.simulation.vix_window)
        prices = dict(zip(book, found.prices.tolist(), strict=True))
        for values, row, unit, multiple in wanted:
            values[row] = multiple * prices[unit]
    needed = [np.isnan(values) for values in exact]
    for state, lacks in zip(states, list(needed), strict=True):
        is_simulated = lacks & [terms is not None for terms in state.trades]
        needed[state.anchor] = needed[state.anchor] | is_simulated
    return [
        _with_only(replace(state, exact=values), keep.tolist())
        for state, values, keep in zip(states, exact, needed, strict=True)
    ]


def _with_only(state: State, kept: Sequence[bool]) -> State:
    trades = (terms if keep else None for terms, keep in zip(state.trades, kept, strict=True))
    return replace(state, trades=tuple(trades))


def _is_exact(terms: Instrument, market: Market, model: LiftedHeston) -> bool:
    payoff = payoff_class(terms)
    is_scalable = payoff in (European, Digital) or issubclass(payoff, VixPayoff | VariancePayoff)
    return is_scalable and has_exact_price(terms, market.close, model)


def _in_unit_market(terms: Instrument, market: Market) -> tuple[Instrument, float]:
    """Return a contract in the unit market, and the multiple of its price that the position has."""
    payoff, strike = payoff_class(terms), terms.strike
    multiple = terms.quantity * payoff.discount(terms.payment_time, market)
    if payoff.strike_unit is SPOT_LEVEL and strike:
        forward = float(market.forward(terms.expiry))
        strike, multiple = strike / forward, multiple * (forward if payoff is European else 1.0)
    return replace(terms, id="", strike=strike, quantity=1.0, payment_date=None), multiple


def _times_read(trades: Iterable[Instrument], market: Market) -> Floats:
    """Return the times whose paths the trades read. A continuous barrier reads the steps."""
    book = [replace(terms, monitoring=()) if terms.is_continuous else terms for terms in trades]
    return distinct_times(dates_of(book).union(dividend_times(book, market)))
