"""Options on the spot. M is the spot over its forward, a martingale that starts at 1."""

import numpy as np

from lhdist.analytic.base import Strip, ValueWithError
from lhdist.analytic.inversion import invert
from lhdist.analytic.moments import integrated_variance_mean
from lhdist.analytic.payoff_transforms import DigitalTransform, Exponential
from lhdist.analytic.transforms import Transform, average_cumulant, spot_cumulant

TOLERANCE = 1e-7
"""The largest error of a price that is given out, as a share of the spot."""

DIGITAL_TOLERANCE = 1e-6
"""The same, as a share of the payout."""


def vanillas(strip: Strip) -> ValueWithError:
    """(±(S_T - K))⁺, or with a start (±(S_T - K S_start))⁺, which is S_start times a vanilla."""
    start, forward = strip.terms.start, float(strip.market.forward(strip.expiry))
    reference = 1.0 if start is None else strip.market.forward(start)
    unit = strip.discount * forward
    return invert(
        spot_cumulant(strip.model, strip.expiry, start or 0.0),
        _spread(strip, start or 0.0, strip.expiry),
        Exponential(),
        strip.strikes * reference / forward,
        strip.sides,
        TOLERANCE * strip.market.spot / unit,
    ).scaled(unit)


def digitals(strip: Strip) -> ValueWithError:
    """1 if S_T ends above the strike, or below it for a put."""
    return invert(
        spot_cumulant(strip.model, strip.expiry),
        _spread(strip, 0.0, strip.expiry),
        DigitalTransform(),
        strip.strikes / strip.market.forward(strip.expiry),
        strip.sides,
        DIGITAL_TOLERANCE,
    ).scaled(strip.discount)


def geometric_asians(strip: Strip) -> ValueWithError:
    """(±(G - K))⁺, where G is the geometric mean of the spot at the fixings."""
    fixings = strip.terms.fixings
    forward = np.exp(np.log(strip.market.forward(fixings)).mean())
    cumulant, spread = average_cumulant(strip.model, fixings), _spread(strip, 0.0, max(fixings))
    (log_mean,), (error,) = Transform(cumulant, 2)(np.ones(1)) if spread else np.zeros((2, 1))
    unit = strip.discount * forward
    payoff, tolerance = Exponential(np.exp(log_mean), error), TOLERANCE * strip.market.spot / unit
    strikes = strip.strikes / forward
    return invert(cumulant, spread, payoff, strikes, strip.sides, tolerance).scaled(unit)


def _spread(strip: Strip, start: float, end: float) -> float:
    """About the standard deviation of log(M_end / M_start)."""
    before, after = (integrated_variance_mean(strip.model, time) for time in (start, end))
    return float(np.sqrt(max(after - before, 0.0)))
