"""The exact values against which a run to a tolerance measures its errors."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from lhdist.analytic.black import black_vega, normalised_price
from lhdist.analytic.prices import exact_prices
from lhdist.arrays import Floats
from lhdist.engine.results import implied_vols
from lhdist.instruments.european import European
from lhdist.instruments.registry import payoff_class, side_of
from lhdist.instruments.terms import Instrument
from lhdist.job.market import MarketSpec
from lhdist.job.model import ModelSpec
from lhdist.job.spec import Job
from lhdist.model.heston import LiftedHeston
from lhdist.model.market import Market


@dataclass(frozen=True, eq=False)
class ExactValues:
    """The exact prices of a book, their numerical errors and their vols, or NaN."""

    prices: Floats
    errors: Floats
    vols: Floats

    @classmethod
    def of(cls, job: Job, custom_payoffs: int = 0) -> "ExactValues":
        """Price the job's instruments. The rows of the custom payoffs follow, and hold NaN."""
        values = _values(job.model, job.market, job.instruments, job.simulation.vix_window)
        return cls(*np.pad(values, [(0, 0), (0, custom_payoffs)], constant_values=np.nan))


@lru_cache(maxsize=1)  # The pilot runs and the run itself ask for the same book.
def _values(
    model_spec: ModelSpec, market_spec: MarketSpec, book: tuple[Instrument, ...], vix_window: float
) -> Floats:
    model, market = model_spec.build(), market_spec.build()
    values = np.full((3, len(book)), np.nan)
    if rows := [row for row, each in enumerate(book) if _is_vanilla(each)]:
        values[:, rows] = _vanilla_values(model, market, [book[row] for row in rows])
    rows = np.flatnonzero(np.isnan(values[0])).tolist()
    others = [book[row] for row in rows]
    found = exact_prices(model, market, others, vix_window)
    vols, _ = implied_vols(others, market, found.prices, found.vix_futures, 100 * found.errors)
    values[:, rows] = found.prices, found.errors, vols
    return values


def _is_vanilla(terms: Instrument) -> bool:
    return payoff_class(terms) is European and terms.used_terms == {"strike"} and terms.expiry > 0


def _vanilla_values(model: LiftedHeston, market: Market, book: list[Instrument]) -> Floats:
    """Return the same three values from the pricer of whole surfaces, which is much faster."""
    from lhdist.analytic.surface import surface_vols  # It is slow to import.

    expiry, strike = np.array([(each.expiry, each.strike) for each in book], float).T
    forward, discount = market.forward(expiry), market.discount(expiry)
    moneyness, sides = np.log(strike / forward), np.array([side_of(each) for each in book])
    found = surface_vols(model, expiry, moneyness, tolerance=1e-6, levels=4)
    time_value = np.sqrt(forward * strike) * normalised_price(moneyness, found.vols * expiry**0.5)
    prices = time_value + np.maximum(sides * (forward - strike), 0.0)
    errors = found.errors * black_vega(forward, strike, expiry, found.vols)
    return np.array([discount * prices, discount * errors, found.vols])
