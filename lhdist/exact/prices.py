"""Exact prices for a book."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from lhdist.arrays import Floats
from lhdist.exact import equity, volatility
from lhdist.exact.estimate import Estimate
from lhdist.exact.strip import Strip
from lhdist.instruments.terms import Instrument
from lhdist.model.heston import LiftedHeston
from lhdist.model.market import Market

MAX_FIXINGS = 64
"""The most fixings of a geometric Asian. Each one restarts the Riccati solver's fine steps."""

_ROUNDING = 1e-15
_PRICERS: dict[str, Callable[[Strip], Estimate]] = {
    "": equity.vanillas,
    "forward_start": equity.vanillas,
    "digital": equity.digitals,
    "asian": equity.geometric_asians,
    "variance": volatility.variance_options,
    "variance_swap": volatility.variance_swaps,
    "volatility_swap": volatility.volatility_swaps,
}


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
    model: LiftedHeston, market: Market, instruments: Sequence[Instrument], vix_window: float
) -> ExactPrices:
    """Price by transform every instrument that has one. Rows with the same dates share it."""
    groups = defaultdict(list)
    for row, terms in enumerate(instruments):
        if _has_exact_price(terms):
            groups[_family(terms), terms.dates].append(row)
    prices, futures, errors = np.full((3, len(instruments)), np.nan)
    failures = []
    for (family, _), rows in groups.items():
        members = [instruments[row] for row in rows]
        strikes = np.array([terms.strike or 0.0 for terms in members], dtype=float)
        sides = np.array([terms.side for terms in members])
        strip = Strip(model, market, vix_window, members[0], strikes, sides)
        if family == "vix":
            found, futures[rows] = volatility.vix_contracts(strip)
        else:
            found = _PRICERS[family](strip)
        prices[rows], errors[rows] = found.values, found.errors + _ROUNDING * abs(found.values)
        failures += [instruments[row] for row in rows if np.isnan(prices[row])]
    return ExactPrices(prices, futures, errors, _warnings(failures))


def _family(terms: Instrument) -> str:
    """The type without its side. All VIX contracts are one family."""
    if terms.type.startswith("vix_"):
        return "vix"
    return terms.type.rpartition("_")[0] if terms.side else terms.type


def _has_exact_price(terms: Instrument) -> bool:
    if _family(terms) == "asian":
        return terms.average == "geometric" and 0 < len(terms.fixings) <= MAX_FIXINGS
    return _family(terms) in {"vix", *_PRICERS} and not terms.fixings


def _warnings(failures: list[Instrument]) -> list[str]:
    counts = Counter((terms.type, terms.expiry) for terms in failures)
    return [
        f"The exact {kind} price at expiry {expiry:g} did not converge and is left out "
        f"({count} row{'s' * (count > 1)}): use the simulated price, and check that any forward "
        "variance curve falls no faster than the kernel decays."
        for (kind, expiry), count in counts.items()
    ]
