"""Short ways to call the exact pricer."""

import numpy as np

from lhdist.analytic.prices import exact_prices
from lhdist.instruments.terms import Instrument
from lhdist.model.market import Market, ZeroCurve

DAY = 1 / 365
WINDOW = 1 / 12


def flat_market(spot=1.0, rate=0.0, dividend=0.0):
    return Market(spot, ZeroCurve.flat(rate), ZeroCurve.flat(dividend))


def rows(kind, expiry, strikes=(None,), **terms):
    return [Instrument("", kind, expiry, strike, **terms) for strike in strikes]


def out_of_the_money(expiry, strikes, forward=1.0, prefix=""):
    kinds = np.where(np.asarray(strikes) < forward, "put", "call")
    return [
        Instrument("", prefix + kind, expiry, k) for kind, k in zip(kinds, strikes, strict=True)
    ]


def solve(model, book, market=None, window=WINDOW):
    """The result for a book, all of which must converge."""
    result = exact_prices(model, market or flat_market(), book, window)
    assert result.warnings == []
    assert np.isfinite(result.prices).all()
    return result
