"""Exact prices for a book."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from lhdist.analytic import equity, volatility
from lhdist.analytic.base import Strip, ValueWithError
from lhdist.arrays import Floats
from lhdist.instruments.asian import Asian
from lhdist.instruments.base import Payoff
from lhdist.instruments.digital import Digital
from lhdist.instruments.european import European
from lhdist.instruments.forward_start import ForwardStart
from lhdist.instruments.history import market_with_history
from lhdist.instruments.registry import payoff_class, side_of, status_of
from lhdist.instruments.settled import known_values
from lhdist.instruments.terms import COMMON_TERMS, Instrument
from lhdist.instruments.variance import VarianceOption, VarianceSwap, VolatilitySwap
from lhdist.instruments.vix import VixFuture, VixOption
from lhdist.model.heston import LiftedHeston
from lhdist.model.market import Market

MAX_FIXINGS = 64
"""The most fixings of a geometric Asian. Each one restarts the Riccati solver's fine steps."""

_ROUNDING = 1e-15
_BAND = 8  # expiries within this ratio share their solves; further apart, they share few lines
_MAX_STRIP = 4096  # the most rows that are priced at once, which bounds the memory


@dataclass(frozen=True, eq=False)
class Pricer:
    """An exact pricer, with the terms that it understands and any further condition on them.

    It declines a row that sets any other term, so that a new term is never ignored in silence.
    It prices a notional of 1 that is paid at expiry, and the caller allows for any difference.
    If it `spans_expiries`, one strip may hold several expiries. Unless it `takes_jumps`, it
    declines a model that has jumps or a floor. It always declines one with a leverage function.
    """

    price: Callable[[Strip], ValueWithError]
    terms: tuple[str, ...] = ("strike",)
    condition: Callable[[Instrument], bool] = lambda _: True
    spans_expiries: bool = False
    takes_jumps: bool = True

    def accepts(self, instrument: Instrument, model: LiftedHeston) -> bool:
        if model.leverage or not (self.takes_jumps or model.is_plain):
            return False
        understood = instrument.used_terms.issubset((*COMMON_TERMS, *self.terms))
        return understood and not instrument.is_seasoned and self.condition(instrument)


def _is_short_geometric(asian: Instrument) -> bool:
    return asian.average == "geometric" and 0 < len(asian.fixings) <= MAX_FIXINGS


_VIX = Pricer(volatility.vix_contracts, spans_expiries=True)
_SWAP_TERMS = ("strike", "vol_strike", "vega_notional")
_PRICERS: dict[type[Payoff], Pricer] = {
    European: Pricer(equity.vanillas, spans_expiries=True),
    ForwardStart: Pricer(equity.vanillas, ("strike", "start")),
    Digital: Pricer(equity.digitals, ("strike", "payout"), spans_expiries=True),
    Asian: Pricer(equity.geometric_asians, ("strike", "fixings", "average"), _is_short_geometric),
    VixFuture: _VIX,
    VixOption: _VIX,
    VarianceSwap: Pricer(volatility.variance_swaps, _SWAP_TERMS),
    VolatilitySwap: Pricer(volatility.volatility_swaps, _SWAP_TERMS, takes_jumps=False),
    VarianceOption: Pricer(volatility.variance_options, takes_jumps=False),
}
"""The pricer of each payoff class. A subclass pays something else, so it doesn't inherit one."""


@dataclass(frozen=True, eq=False)
class ExactPrices:
    """A row for each instrument, in order, and a warning for each group that did not converge.

    `prices` are per unit, and `errors` estimate their absolute numerical errors. Both are NaN
    where there is no exact price or it did not converge. `vix_futures` is the future at the
    expiry of a VIX row, and NaN elsewhere.
    """

    prices: Floats
    vix_futures: Floats
    errors: Floats
    warnings: list[str]


def exact_prices(
    model: LiftedHeston,
    market: Market,
    instruments: Sequence[Instrument],
    vix_window: float,
) -> ExactPrices:
    """Price every instrument that has an exact pricer. Rows with shared terms share a transform.

    A settled trade of any type has an exact price, and so has one that has become a plain option.
    """
    prices, futures, errors = np.full((3, len(instruments)), np.nan)
    groups: dict[tuple[Pricer, Hashable], dict[int, Instrument]] = defaultdict(dict)
    for row, instrument in enumerate(instruments):
        status = status_of(instrument, market.close)
        terms = status.becomes or instrument
        if status.is_settled:
            payoff = payoff_class(terms)([terms])
            prices[row], errors[row] = known_values(payoff, market, model)[0], 0.0
        elif (pricer := _PRICERS.get(payoff_class(terms))) and pricer.accepts(terms, model):
            groups[pricer, None if pricer.spans_expiries else terms.shared_terms()][row] = terms
    failures = []
    for (pricer, _), by_row in groups.items():
        for rows in expiry_bands({row: terms.expiry for row, terms in by_row.items()}):
            members = [by_row[row] for row in rows]
            found = pricer.price(_strip(model, market, vix_window, members))
            if isinstance(found, volatility.VixPrices):
                futures[rows] = found.futures
            found = found.scaled(np.array([_scale(terms, market) for terms in members]))
            prices[rows], errors[rows] = found.values, found.errors + _ROUNDING * abs(found.values)
            failures += [instruments[row] for row in rows if np.isnan(prices[row])]
    return ExactPrices(prices, futures, errors, _warnings(failures))


def has_exact_price(instrument: Instrument, close: float, model: LiftedHeston) -> bool:
    """Return whether `exact_prices` takes a trade, given today's close."""
    status = status_of(instrument, close)
    terms = status.becomes or instrument
    pricer = _PRICERS.get(payoff_class(terms))
    return status.is_settled or (pricer is not None and pricer.accepts(terms, model))


def expiry_bands(expiries: dict[int, float]) -> Iterator[list[int]]:
    """Given each row's expiry, yield the rows in groups that are close enough to share solves."""
    band: list[int] = []
    for row in sorted(expiries, key=expiries.__getitem__):
        if band and (expiries[row] > _BAND * expiries[band[0]] or len(band) == _MAX_STRIP):
            yield band
            band = []
        band.append(row)
    if band:
        yield band


def _strip(model: LiftedHeston, market: Market, window: float, book: list[Instrument]) -> Strip:
    expiries = np.array([terms.expiry for terms in book], dtype=float)
    strikes = np.array([payoff_class(terms).strike_of(terms) for terms in book], dtype=float)
    sides = np.array([side_of(terms) for terms in book])
    market = market_with_history(market, book[0])
    return Strip(model, market, window, book[0], expiries, strikes, sides)


def _scale(terms: Instrument, market: Market) -> float:
    payoff = payoff_class(terms)
    return payoff.notional(terms) * payoff.delay_discount(terms, market)


def _warnings(failures: list[Instrument]) -> list[str]:
    counts = Counter((terms.type, terms.expiry) for terms in failures)
    return [
        f"The exact {kind} price at expiry {expiry:g} did not converge and is left out "
        f"({count} row{'s' * (count > 1)}): use the simulated price, and check that any forward "
        "variance curve falls no faster than the kernel decays."
        for (kind, expiry), count in counts.items()
    ]
