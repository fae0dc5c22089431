"""The Riccati equations behind every transform of the model, solved by Radau collocation.

With ψ_k' = -d_k ψ_k + F(p) and p = Σ c_k ψ_k for a quadratic F, the logarithm of a transform at
expiry T is ∫₀ᵀ F(p(t)) ξ(T - t) dt. The time t runs backwards from the expiry. Many equations are
solved at once, one to a row, on steps that double in length away from t = 0.

The exponentials are integrated in closed form, so no rate is too fast for a step.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray
from scipy.special import ive

from lhdist.arrays import Floats
from lhdist.model.heston import LiftedHeston
from lhdist.model.integrals import graded_rule, phi
from lhdist.model.kernel import Modes

Numbers = NDArray[Any]
"""Real or complex. A real equation stays real, since a complex solution could skip an explosion."""

_NEWTON_STEPS = 12
_MAX_GROWTH = 2.0  # if log p grows by more in one step, the step may have skipped an explosion
_SHORTEST_SCALE = 2.0**-20  # modes that decay within this share of a leg count as instantaneous
_MAX_HALVINGS = 90


@dataclass(frozen=True, eq=False)
class Leg:
    """A period of calendar time in which F(p) = constant + linear·p + ν²p²/2, for each row."""

    start: float
    end: float
    constant: Numbers
    linear: Numbers


@dataclass(frozen=True)
class Resolution:
    """How finely to solve: at least `steps` steps, each cut into `parts` of `stages` nodes."""

    stages: int
    parts: int = 1
    steps: int = 4


@dataclass(frozen=True, eq=False)
class Step:
    """The linear maps of a step, for a row ψ over the modes and a row f over the nodes.

    At the nodes, p = Σ c_k ψ_k is `ψ @ memory + f @ coupling`. At the end of the step, ψ is
    `ψ * decay + f @ gain`.
    """

    memory: Floats
    coupling: Floats
    decay: Floats
    gain: Floats


def log_transform(
    model: LiftedHeston, legs: Sequence[Leg], resolution: Resolution, initial: Numbers | None = None
) -> Numbers:
    """Return ∫ F ξ over the legs, which come latest first, starting from ψ = `initial` or 0.

    A row is NaN if its solution explodes, or grows too fast for the steps.
    """
    modes, curvature = model.modes, model.vol_of_vol**2
    total = np.zeros_like(legs[0].constant)
    psi = np.zeros((total.size, modes.rates.size)) if initial is None else initial
    with np.errstate(all="ignore"):
        for leg in legs:
            stiffness = _stiffness(leg, curvature, psi @ modes.weights)
            edges = _edges(modes, leg.end - leg.start, stiffness, resolution)
            weights = _variance_weights(model, leg, edges, resolution.stages)
            for length, weight in zip(np.diff(edges), weights, strict=True):
                step = _collocation_step(modes, length, resolution.stages)
                forcing = _collocate(leg, curvature, step, psi @ step.memory)
                psi = psi * step.decay + forcing @ step.gain
                total = total + forcing @ weight
    return total


def _stiffness(leg: Leg, curvature: float, p: Numbers) -> float:
    """Estimate the largest |F'| between `p` and the roots of F, over all the rows."""
    slopes = abs(leg.linear) + curvature * abs(p) + np.sqrt(2 * curvature * abs(leg.constant))
    return float(np.max(slopes, where=np.isfinite(slopes), initial=0.0))


def _edges(modes: Modes, length: float, stiffness: float, resolution: Resolution) -> Floats:
    """Return the edges of steps that double in length up to a limit, and then stay equal.

    The first step is short enough to resolve the kernel and F. All lengths but the last are powers
    of two, in years, so that different expiries share their cached `Step`s.
    """
    longest = 2.0 ** math.floor(math.log2(length / resolution.steps))
    halved = longest * 0.5 ** np.arange(_MAX_HALVINGS)
    resolves_kernel = (halved * modes.rates[-1] <= 2) | (halved <= _SHORTEST_SCALE * length)
    resolves_forcing = stiffness * (phi(modes.rates, halved[:, None]) @ modes.weights) <= 1
    graded = halved[: np.count_nonzero(~(resolves_kernel & resolves_forcing)) + 1]
    edges = np.unique([*graded, *np.arange(0.0, length, longest), length])
    cuts = np.diff(edges)[:, None] * np.arange(resolution.parts) / resolution.parts
    return np.unique(np.append(edges[:-1, None] + cuts, length))


def _variance_weights(model: LiftedHeston, leg: Leg, edges: Floats, stages: int) -> Floats:
    """Return the weights, as [step, node], that integrate F against ξ, even across ξ's knots."""
    curve = model.forward_variance
    knots = np.append(edges, leg.end - curve.knots)
    lags, weights = graded_rule(edges[-1], model.modes.rates[-1], knots)
    step = np.searchsorted(edges[1:-1], lags)
    basis = _lagrange_basis((lags - edges[step]) / np.diff(edges)[step], stages)
    totals = np.zeros((edges.size - 1, stages))
    np.add.at(totals, step, basis * (weights * curve(leg.end - lags))[:, None])
    return totals


def _collocate(leg: Leg, curvature: float, step: Step, past: Numbers) -> Numbers:
    """Return F at the nodes, as [row, node], by Newton's method on p = past + F(p) @ coupling."""
    constant, linear = leg.constant[:, None], leg.linear[:, None]
    response, nodes = step.coupling.sum(axis=0), np.arange(past.shape[1])
    p = _stable_root(curvature / 2 * response, 1 - linear * response, past + constant * response)
    forcing = np.full_like(p, np.nan)
    rows = np.flatnonzero(np.isfinite(p).all(axis=1))
    for _ in range(_NEWTON_STEPS):
        guess = p[rows]
        slope = linear[rows] + curvature * guess
        tangent = constant[rows] - curvature / 2 * guess**2 + slope * past[rows]
        jacobian = -slope[:, :, None] * step.coupling.T
        jacobian[:, nodes, nodes] += 1
        values = np.linalg.solve(jacobian, tangent[:, :, None])[:, :, 0]
        p[rows] = past[rows] + values @ step.coupling
        residual = curvature / 2 * abs(p[rows] - guess).max(axis=1) ** 2
        converged = residual <= 1e-14 * (abs(values) + abs(slope * guess)).max(axis=1)
        forcing[rows[converged]] = values[converged]
        rows = rows[~converged & np.isfinite(residual)]
        if rows.size == 0:
            break
    growth = (linear + curvature * p).real.max(axis=1) * response[-1]
    forcing[growth > _MAX_GROWTH] = np.nan
    return forcing


def _stable_root(a: Floats, b: Numbers, c: Numbers) -> Numbers:
    """Return the stable root of ap² - bp + c. This implicit Euler step starts Newton's method."""
    discriminant = b**2 - 4 * a * c
    if np.isrealobj(discriminant):
        discriminant = np.maximum(discriminant, 0.0)
    return 2 * c / (b + np.sqrt(discriminant))


@lru_cache(maxsize=1024)
def _collocation_step(modes: Modes, length: float, stages: int) -> Step:
    """Build the linear maps of a step of this length, with `stages` nodes."""
    nodes = _radau_nodes(stages)
    exponents = np.outer(length * nodes, modes.rates)
    # Each basis polynomial as a Legendre series on [0, node]: [node, degree, basis].
    series = _to_legendre(stages) @ _lagrange_basis(np.outer(nodes, nodes), stages)
    gains = length * nodes[:, None, None] * (_decay_moments(exponents, stages) @ series)
    decays = np.exp(-exponents)
    return Step((decays * modes.weights).T, (modes.weights @ gains).T, decays[-1], gains[-1].T)


@cache
def _radau_nodes(stages: int) -> Floats:
    """Return nodes in (0, 1]. The last is 1, which damps the modes that a step can't resolve."""
    roots = legendre.legroots([0] * (stages - 1) + [-1, 1]).real
    return np.append((roots[:-1] + 1) / 2, 1.0)


def _lagrange_basis(points: Floats, stages: int) -> Floats:
    """Evaluate the polynomials that are 1 at one node and 0 at the others, on a new last axis."""
    return legendre.legvander(2 * points - 1, stages - 1) @ _to_legendre(stages)


@cache
def _to_legendre(stages: int) -> Floats:
    """Return the matrix that maps values at the nodes to Legendre coefficients."""
    values = legendre.legvander(2 * _radau_nodes(stages) - 1, stages - 1)
    return np.linalg.inv(values).astype(float)


def _decay_moments(exponents: Floats, count: int) -> Floats:
    """Return ∫₀¹ e^(-x(1-u)) P_n(2u - 1) du = √(π/x) e^(-x/2) I_(n+1/2)(x/2), for n < `count`."""
    degree = np.arange(count)
    x = np.maximum(exponents, 1e-20)[..., None]
    bessel = np.sqrt(np.pi / x) * ive(degree + 0.5, np.minimum(x, 1e9) / 2)
    return np.where(x < 1e9, bessel, (1 - degree * (degree + 1) / x) / x)
