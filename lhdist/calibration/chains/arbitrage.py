"""Static arbitrage among the quotes of one expiry."""

import numpy as np
from scipy.optimize import isotonic_regression

from lhdist.arrays import Bools, Floats

_ROUNDING = 1e-9


def arbitrageable(strike: Floats, bid: Floats, ask: Floats) -> Bools:
    """Return the quotes to drop so that no vertical spread or butterfly earns a riskless profit.

    Strikes, and the bids and asks of undiscounted calls, are in units of the forward. A bid above
    the convex hull of the asks can be sold and hedged at a profit. The error is either in that
    quote or in one of the two asks that hedge it, so the one whose removal helps most is dropped.
    """
    kept = np.lexsort((ask, strike))

    def profits(rows: np.ndarray) -> Floats:
        return np.maximum(bid[rows] - _hull(strike[rows], ask[rows]) - _ROUNDING, 0.0)

    while kept.size > 1 and (profit := profits(kept)).any():
        worst = profit.argmax()
        corners = np.flatnonzero(ask[kept] <= _hull(strike[kept], ask[kept]) + _ROUNDING)
        after = corners.searchsorted(worst)
        suspects = (worst, *corners[max(after - 1, 0) : after + 1])
        kept = min((np.delete(kept, i) for i in suspects), key=lambda rows: profits(rows).sum())
    return ~np.isin(np.arange(strike.size), kept)


def _hull(strike: Floats, ask: Floats) -> Floats:
    """Return the highest falling, convex curve under the asks, at their strikes, which are sorted.

    It starts from the call of strike 0, which is worth the forward.
    """
    strikes, first, inverse = np.unique(strike, return_index=True, return_inverse=True)
    widths = np.diff(strikes, prepend=0.0)
    slopes = isotonic_regression(np.diff(ask[first], prepend=1.0) / widths, weights=widths).x
    return (1 + np.cumsum(np.minimum(slopes, 0.0) * widths))[inverse]
