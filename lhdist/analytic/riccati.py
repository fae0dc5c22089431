"""The Riccati equations behind every transform of the model.

With ψ_k' = -d_k ψ_k + F(p) and p = Σ c_k ψ_k for a function F, the logarithm of a transform at
expiry T is ∫₀ᵀ F(p(t)) ξ(T - t) dt. The time t runs backwards from the expiry. F depends on neither
T nor ξ, so one solution serves many expiries. The steps double in length away from t = 0.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre

from lhdist.analytic.collocation import Equation, Numbers, collocation_step, to_legendre
from lhdist.arrays import Floats
from lhdist.model.heston import LiftedHeston
from lhdist.model.integrals import graded_rule, phi
from lhdist.model.kernel import Modes

_SHORTEST_SCALE = 2.0**-20  # modes that decay within this share of a leg count as instantaneous
_MAX_HALVINGS = 90


@dataclass(frozen=True, eq=False)
class Leg:
    """A period of calendar time in which F(p) = constant + linear·p + ν²p²/2, for each equation.

    With jumps, F also has the term C(p + shift). A leg that is the only one of its transform may
    have several `ends`, in rising order. The floor's integral over the leg enters the result with
    the weight `on_floor`.
    """

    start: float
    ends: Floats
    constant: Numbers
    linear: Numbers
    shift: Numbers | float = 0.0
    on_floor: Numbers | float = 0.0


@dataclass(frozen=True)
class Resolution:
    """How finely to solve: at least `steps` steps, each cut into `parts`.

    The equations are solved once for each number of nodes in `stages`, which rise.
    """

    stages: tuple[int, ...]
    parts: int = 1
    steps: int = 4


@np.errstate(all="ignore")
def log_transform(
    model: LiftedHeston, legs: Sequence[Leg], resolution: Resolution, initial: Numbers | None = None
) -> Numbers:
    """Return ∫ F ξ over the legs, as [stages, end, equation]. The legs come latest first.

    ψ starts at `initial`, given as [mode, equation], or at 0. A result is NaN if its solution
    explodes, or grows too fast for the steps.
    """
    modes, stages, constant = model.modes, resolution.stages, legs[0].constant
    totals = np.zeros((len(stages), legs[0].ends.size, constant.size), constant.dtype)
    states = [np.zeros((modes.rates.size, constant.size)) if initial is None else initial]
    states *= len(stages)
    for leg in legs:
        curvature = model.brownian_vol_of_vol**2
        equation = Equation(leg.constant, leg.linear, curvature, model.jumps, leg.shift)
        if floor := model.floor:
            totals += np.outer(floor.integral(leg.ends) - floor.integral(leg.start), leg.on_floor)
        lengths, stiffness = leg.ends - leg.start, _stiffness(equation, modes.weights @ states[-1])
        edges = _edges(modes, lengths, stiffness, resolution)
        moments = np.array(
            [_curve_moments(model, leg.start, end, tuple(edges), stages[-1]) for end in leg.ends]
        )
        weights = [moments[..., :count] @ to_legendre(count) for count in stages]
        for i, length in enumerate(np.diff(edges)):
            first, forcing = lengths.searchsorted(edges[i], side="right"), None
            for j, count in enumerate(stages):
                step = collocation_step(modes, length, count)
                forcing, states[j] = step.advance(equation, states[j], forcing)
                totals[j, first:] += weights[j][first:, i] @ forcing
    return totals


def _stiffness(equation: Equation, p: Numbers) -> float:
    """Estimate the largest |F'| between `p` and the roots of F, over all the equations."""
    constant, linear, curvature, jumps, shift = equation
    if jumps:
        value, slope = jumps.tangent(p + shift)
        constant, linear = constant + value, abs(linear) + abs(slope)
        curvature += jumps.vol_of_vol**2 / (1 + jumps.size * abs(p + shift)) ** 1.5
    slopes = abs(linear) + curvature * abs(p) + np.sqrt(2 * curvature * abs(constant))
    return float(np.max(slopes, where=np.isfinite(slopes), initial=0.0))


def _edges(modes: Modes, lengths: Floats, stiffness: float, resolution: Resolution) -> Floats:
    """Return the edges of the steps, up to the longest of the `lengths`.

    The first step is short enough to resolve the kernel and F. The steps then double until `steps`
    of them fit in the shortest length, and after that whenever `steps` of them would fit in the
    time so far. All but the last are powers of two, in years, so that solves share cached `Step`s.
    """
    steps, end = resolution.steps, lengths[-1]
    limit = 2.0 ** math.floor(math.log2(lengths[0] / steps))
    halved = limit * 0.5 ** np.arange(_MAX_HALVINGS)
    resolves_kernel = (halved * modes.rates[-1] <= 2) | (halved <= _SHORTEST_SCALE * lengths[0])
    resolves_forcing = stiffness * (phi(modes.rates, halved[:, None]) @ modes.weights) <= 1
    graded = halved[: np.count_nonzero(~(resolves_kernel & resolves_forcing)) + 1]
    later = np.outer(2.0 ** np.arange(math.log2(end / limit)), limit * np.arange(2 * steps))
    edges = np.unique([*graded, *later[later < end], end])
    cuts = np.diff(edges)[:, None] * np.arange(resolution.parts) / resolution.parts
    return np.unique(np.append(edges[:-1, None] + cuts, end))


@lru_cache(maxsize=256)
def _curve_moments(
    model: LiftedHeston, start: float, end: float, edges: tuple[float, ...], count: int
) -> Floats:
    """Return ∫ P_n ξ(end - t) dt over each step, up to t = end - start, as [step, n].

    P_n is the Legendre polynomial on the step, for n < `count`. A step may span knots of ξ.
    """
    curve, times = model.forward_variance, np.array(edges)
    knots = np.append(times, end - curve.knots)
    lags, weights = graded_rule(end - start, model.modes.rates[-1], knots)
    step = np.searchsorted(times[1:-1], lags)
    basis = legendre.legvander(2 * (lags - times[step]) / np.diff(times)[step] - 1, count - 1)
    in_step = step == np.arange(times.size - 1)[:, None]
    return (in_step * (weights * curve(end - lags))) @ basis
