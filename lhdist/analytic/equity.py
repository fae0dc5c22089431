"""Options on the spot. M is the spot over its forward, a martingale that starts at 1."""

import numpy as np

from lhdist.analytic.base import Strip, ValueWithError
from lhdist.analytic.inversion import invert
from lhdist.analytic.payoff_transforms import DigitalTransform, Exponential
from lhdist.analytic.transforms import Transform, average_cumulant, spot_cumulant
from lhdist.arrays import Floats

TOLERANCE = 1e-7
"""The largest error of a price that is given out, as a share of the spot."""

DIGITAL_TOLERANCE = 1e-6
"""The same, as a share of the payout."""


def vanillas(strip: Strip) -> ValueWithError:
    """Price (±(S_T - K))⁺, or with a start (±(S_T - K S_start))⁺, which is S_start vanillas."""
    start, forwards = strip.terms.start, strip.market.forward(strip.expiries)
    reference = 1.0 if start is None else strip.market.forward(start)
    units = strip.discounts * forwards
    return invert(
        spot_cumulant(strip.model, strip.expiries, start or 0.0),
        _spreads(strip, start or 0.0, strip.expiries),
        Exponential(strip.strikes * reference / forwards, strip.sides, *_certain_ones(strip)),
        TOLERANCE * strip.market.spot / units,
    ).scaled(units)


def digitals(strip: Strip) -> ValueWithError:
    """Price a payment of 1 if S_T ends above the strike, or below it for a put."""
    strikes = strip.strikes / strip.market.forward(strip.expiries)
    return invert(
        spot_cumulant(strip.model, strip.expiries),
        _spreads(strip, 0.0, strip.expiries),
        DigitalTransform(strikes, strip.sides, *_certain_ones(strip)),
        DIGITAL_TOLERANCE,
    ).scaled(strip.discounts)


def geometric_asians(strip: Strip) -> ValueWithError:
    """Price (±(G - K))⁺, where G is the geometric mean of the spot at the fixings."""
    fixings = strip.terms.fixings
    forward = np.exp(np.log(strip.market.forward(fixings)).mean())
    cumulant = average_cumulant(strip.model, strip.expiries, fixings)
    spreads = _spreads(strip, 0.0, np.full(strip.strikes.size, max(fixings)))
    means, errors = _certain_ones(strip)
    if spreads.any():
        logs, errors = (each[:, 0] for each in Transform(cumulant, 2)(np.ones(1)))
        means = np.exp(logs)
    payoff = Exponential(strip.strikes / forward, strip.sides, means, errors)
    units = strip.discounts * forward
    return invert(cumulant, spreads, payoff, TOLERANCE * strip.market.spot / units).scaled(units)


def _certain_ones(strip: Strip) -> tuple[Floats, Floats]:
    """Return the mean of M for each row, and its error."""
    return np.ones(strip.strikes.size), np.zeros(strip.strikes.size)


def _spreads(strip: Strip, start: float, ends: Floats) -> Floats:
    """Return roughly the standard deviation of log(M_end / M_start)."""
    integral = strip.model.swap_variance.integral
    return np.sqrt(np.maximum(integral(ends) - integral(start), 0.0))
