"""Control variates: quantities whose mean under the scheme is exactly zero.

Stored sums depend on the order of each payoff's controls, and on which controls have equal keys.
Changing either takes a new `SAMPLING_VERSION`.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lhdist.arrays import Floats
from lhdist.instruments.paths import JUMPS, Paths, drivers
from lhdist.model.heston import LiftedHeston
from lhdist.model.integrals import phi
from lhdist.variance_reduction.conditional import Lognormal, log_spot_law

# An exponential's tail makes a standard error too small if Z is nearly normal, or if the spot's
# variance is huge. These limits come from the measured coverage of confidence intervals.
_LEAST_SKEWNESS, _MOST_VARIANCE = 0.4, 2.0


@dataclass(frozen=True, eq=False)
class Control:
    """A control variate's value on each path, and a key that says which control it is.

    A book keeps one copy of the controls that share a key, so equal keys must mean equal values.
    The key of a control that is the same on all paths is that value, as a float. If its mean may
    rest on a rare event, `jump` is about its value on a path that has the event.
    """

    key: Hashable
    values: Floats
    jump: float = 0.0


def control_key(name: str, paths: Paths, times: ArrayLike, *constants: float) -> Hashable:
    """Return the key of a quantity observed at `times`, whose formula contains the `constants`."""
    return name, tuple(np.ravel(paths.context.index(times)).tolist()), constants


def variance_controls(paths: Paths, time: float) -> list[Control]:
    """Return Z, X less its mean, and any jumps. If X's mean isn't known, X - Z² stands in."""
    given = drivers(paths, time)
    x, z, jumps = given.x, given.z, given.jumps
    centred = _centred("integrated_variance", x, paths, time)
    return [
        Control(control_key("driver", paths, time), z),
        centred or Control(control_key("X - Z²", paths, time), x - z**2),
        *([] if jumps is None else [Control(control_key(JUMPS, paths, time), jumps)]),
    ]


def vix_controls(paths: Paths, time: float) -> list[Control]:
    """Return VIX² less its mean, or no control if that mean isn't known."""
    centred = _centred("vix_squared", (paths.vix(time) / 100) ** 2, paths, time)
    return [centred] if centred else []


def exponential_controls(paths: Paths, time: float) -> list[Control]:
    """Return exponential martingales of Z. They supply the curvature that X and Z lack."""
    if paths.context.model.can_jump:
        return _jump_exponentials(paths, time)
    x, z = paths.integrated_variance(time), paths.driver(time)
    deviation = _deviation(paths.context.model.forward_variance.integral(time))
    return [
        Control(control_key("exponential", paths, time, a), _exponential(z, x, a / deviation))
        for a in _safe_rates(paths.context.model, time)
    ]


def _jump_exponentials(paths: Paths, time: float) -> list[Control]:
    """Return exponential martingales of Z and J together, as they move the spot and the variance.

    One of Z alone would be heavy-tailed, since jumps raise X whatever Z does. These are near -1
    after any large jump. The paths hold J only as a move of the spot, so they need a leverage.
    """
    model, given = paths.context.model, drivers(paths, time)
    jumps, mean = model.jumps, float(model.forward_variance.integral(time))
    assert jumps is not None
    assert given.jumps is not None
    if not jumps.leverage or mean > _MOST_VARIANCE:
        return []
    sums, controls = given.jumps / -jumps.leverage, []
    for name, on_z, on_jumps, rates in (
        ("spot", max(-model.rho, 0.0), jumps.leverage, (0.1, 0.25, 0.5)),
        ("variance", model.brownian_vol_of_vol, 1.0, (2.0, 0.5, 1.0)),
    ):
        moves = on_z * given.z + on_jumps * sums
        deviation = _deviation(mean) * np.hypot(on_z, on_jumps * jumps.vol_of_vol)
        for a in rates:
            rate = a / deviation
            drift = (rate * on_z) ** 2 / 2 + jumps.cumulant(-rate * on_jumps)
            values = np.expm1(-rate * moves - drift * given.x)
            controls.append(Control(control_key(f"{name} exponential", paths, time, a), values))
    return controls


def spot_controls(paths: Paths, time: float, *on_spot: Control) -> list[Control]:
    """Return the variance's controls, and those `on_spot` unless the spot is heavy-tailed."""
    controls = variance_controls(paths, time)
    return controls if paths.context.has_heavy_tail(time) else [*controls, *on_spot]


def centred_spot(paths: Paths, times: ArrayLike, spot: Floats) -> Control:
    """Return the `spot` at a time, or its average over several, less its forward."""
    forward = float(np.mean(paths.context.market.forward(times)))
    return Control(control_key("spot", paths, times, forward), spot - forward)


def centred_conditional_spot(paths: Paths, times: ArrayLike, mean: Floats) -> Control:
    """Return the same as `centred_spot`, for the spot's conditional `mean` given X and Z."""
    forwards = np.atleast_1d(paths.context.market.forward(times))
    forward, logs = forwards.mean(), np.log(forwards)
    key = control_key("conditional spot", paths, times, forward, *logs)
    if paths.context.spot_law.is_uncorrelated(logs):
        # Without correlation, X and Z say nothing of the mean. Only a rounding error is left.
        key = float(np.exp(logs).cumsum()[-1] / logs.size - forward)
    return Control(key, mean - forward)


def average_controls(paths: Paths, times: Sequence[float], shares: Floats) -> list[Control]:
    """Return controls in M, the average of Z at the times, and in its quadratic variation Q.

    Q is the sum of X at those times, each times its share.
    """
    context, index = paths.context, paths.context.index(times)
    m, q = paths.driver(times).mean(axis=0), shares @ paths.integrated_variance(times)
    expected = shares @ context.model.forward_variance.integral(context.times[index])
    deviation, rates = _deviation(expected), _safe_rates(context.model, times[-1])
    values = {"M": m, "M² - Q": m**2 - q}
    values |= {f"exponential {a}": _exponential(m, q, a / deviation) for a in rates}
    if (means := context.means.get("integrated_variance")) is not None:
        floors = paths.floor_bias.get("integrated_variance", 0.0)
        values["Q"] = q - shares @ (means + floors)[index]
    return [Control(control_key(name, paths, times), each) for name, each in values.items()]


def expiry_controls(paths: Paths, time: float, level: float | None) -> list[Control]:
    """Return an exponential martingale of Z, and options less their means given X and Z.

    The options are a put at the money and, at any `level`, a put and a digital.
    """
    deviation, spot = paths.context.spot_deviation(time), paths.spot(time)
    strikes = np.array([paths.context.market.forward(time), *filter(None, [level])])
    law, sides = Lognormal.of(*log_spot_law(paths, time)), np.full(strikes.size, -1)
    puts = np.maximum(strikes[:, None] - spot, 0.0) - law.option(strikes, sides)
    controls = exponential_controls(paths, time)[-1:]
    for strike, put in zip(strikes.tolist(), puts, strict=True):
        key = control_key("put", paths, time, strike)
        controls.append(Control(key, put, jump=strike * deviation / 3))
    if level:
        digital = (spot < level) - law.digital(strikes[1:], sides[1:])[0]
        controls.append(Control(control_key("digital", paths, time, level), digital, jump=1.0))
    return controls


def _safe_rates(model: LiftedHeston, time: float) -> tuple[float, ...]:
    """Return the rates of the exponential martingales to use, per standard deviation.

    The skewness of Z is 3 E[XZ] / E[X]^1.5, and is taken as if all the variance came at half time.
    """
    variance = float(model.forward_variance.integral(time))
    if variance > _MOST_VARIANCE or model.can_jump:
        return ()
    response = model.vol_of_vol * model.modes.weights @ phi(model.modes.rates, time / 2)
    return (0.5, 1.0) if 3 * response >= _LEAST_SKEWNESS * _deviation(variance) else (0.5,)


def _deviation(variance: ArrayLike) -> float:
    """Return the standard deviation, kept above zero."""
    return float(np.maximum(variance, 1e-10)) ** 0.5


def _exponential(martingale: Floats, variation: Floats, rate: float) -> Floats:
    """Return exp(-rate·M - rate²·Q/2) - 1. It falls with M, whose heavy tail is the upper one."""
    return np.exp(-rate * (martingale + rate / 2 * variation)) - 1


def _centred(name: str, values: Floats, paths: Paths, time: float) -> Control | None:
    """Subtract the exact mean, if it is known, and the bias that flooring gave this block."""
    mean = paths.context.mean(name, time)
    if mean is None:
        return None
    bias = paths.floor_bias[name][paths.context.index(time)] if name in paths.floor_bias else 0.0
    return Control(control_key(name, paths, time), values - (mean + bias))
