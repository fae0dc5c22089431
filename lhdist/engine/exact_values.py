"""The exact values against which a run to a tolerance measures its errors."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from lhdist.analytic.prices import exact_prices
from lhdist.arrays import Floats
from lhdist.engine.results import implied_vols
from lhdist.instruments.terms import Instrument
from lhdist.job.market import MarketSpec
from lhdist.job.model import ModelSpec
from lhdist.job.spec import Job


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


@lru_cache(maxsize=64)  # The pilot runs and the run itself ask for the same scenarios.
def _values(
    model_spec: ModelSpec, market_spec: MarketSpec, book: tuple[Instrument, ...], vix_window: float
) -> Floats:
    model, market = model_spec.build(), market_spec.build()
    found = exact_prices(model, market, book, vix_window)
    vols, _ = implied_vols(book, market, found.prices, found.vix_futures, 100 * found.errors)
    return np.array([found.prices, found.errors, vols])
