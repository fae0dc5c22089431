"""Control variates: quantities whose mean under the scheme is exactly zero.

Stored sums depend on the order of each payoff's controls, and on which controls have equal keys.
Changing either makes existing stores impossible to resume.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lhdist.arrays import Floats
from lhdist.instruments.paths import Paths


@dataclass(frozen=True, eq=False)
class Control:
    """A control variate's value on each path, and a key that says which control it is.

    A book keeps one copy of the controls that share a key, so equal keys must mean equal values.
    The key of a control that is the same on all paths is that value, as a float.
    """

    key: Hashable
    values: Floats


def control_key(name: str, paths: Paths, times: ArrayLike, *constants: float) -> Hashable:
    """Return the key of a quantity observed at `times`, whose formula contains the `constants`."""
    return name, tuple(np.ravel(paths.context.index(times)).tolist()), constants


def variance_controls(paths: Paths, time: float) -> list[Control]:
    """Return Z, and X less its mean. If that mean isn't known, X - Z² is used instead."""
    x, z = paths.integrated_variance(time), paths.driver(time)
    centred = _centred("integrated_variance", x, paths, time)
    return [
        Control(control_key("driver", paths, time), z),
        centred or Control(control_key("X - Z²", paths, time), x - z**2),
    ]


def vix_controls(paths: Paths, time: float) -> list[Control]:
    """Return VIX² less its mean, or no control if that mean isn't known."""
    centred = _centred("vix_squared", (paths.vix(time) / 100) ** 2, paths, time)
    return [centred] if centred else []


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
    if (logs + paths.context.rho == logs).all():
        # Without correlation, X and Z say nothing of the mean. Only a rounding error is left.
        key = float(np.exp(logs).cumsum()[-1] / logs.size - forward)
    return Control(key, mean - forward)


def hedge_gains(
    paths: Paths, times: Sequence[float], positions: Floats, *label: Hashable
) -> Control:
    """Return the gains from holding the spot over its forward, which is a martingale.

    `positions` [period, path] are held between consecutive `times`, and each may depend only on
    the path up to the start of its period. The `label` must identify them.
    """
    martingale = paths.spot(times) / paths.context.market.forward(times)[:, None]
    return Control(("hedge", *label), (positions * np.diff(martingale, axis=0)).sum(axis=0))


def _centred(name: str, values: Floats, paths: Paths, time: float) -> Control | None:
    """Subtract the exact mean, if it is known, and the bias that flooring gave this block."""
    mean = paths.context.mean(name, time)
    if mean is None:
        return None
    bias = paths.floor_bias[name][paths.context.index(time)] if name in paths.floor_bias else 0.0
    return Control(control_key(name, paths, time), values - (mean + bias))
