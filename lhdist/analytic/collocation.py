"""One step of ψ_k' = -d_k ψ_k + f, exact when f is the polynomial through its Radau nodes.

The exponentials are integrated in closed form, so no rate is too fast for a step.
"""

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from numpy.polynomial import legendre
from scipy.special import ive

from lhdist.arrays import Floats
from lhdist.model.kernel import Modes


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


@lru_cache(maxsize=1024)
def collocation_step(modes: Modes, length: float, stages: int) -> Step:
    """The step of this length, with `stages` nodes."""
    nodes = radau_nodes(stages)
    exponents = np.outer(length * nodes, modes.rates)
    # Each basis polynomial as a Legendre series on [0, node]: [node, degree, basis].
    series = _to_legendre(stages) @ lagrange_basis(np.outer(nodes, nodes), stages)
    gains = length * nodes[:, None, None] * (_decay_moments(exponents, stages) @ series)
    decays = np.exp(-exponents)
    return Step((decays * modes.weights).T, (modes.weights @ gains).T, decays[-1], gains[-1].T)


@cache
def radau_nodes(stages: int) -> Floats:
    """Nodes in (0, 1]. The last is 1, which damps what a step is too long to resolve."""
    roots = legendre.legroots([0] * (stages - 1) + [-1, 1]).real
    return np.append((roots[:-1] + 1) / 2, 1.0)


def lagrange_basis(points: Floats, stages: int) -> Floats:
    """The polynomials that are 1 at one node and 0 at the others, along a new last axis."""
    return legendre.legvander(2 * points - 1, stages - 1) @ _to_legendre(stages)


@cache
def _to_legendre(stages: int) -> Floats:
    values = legendre.legvander(2 * radau_nodes(stages) - 1, stages - 1)
    return np.linalg.inv(values).astype(float)


def _decay_moments(exponents: Floats, count: int) -> Floats:
    """∫₀¹ e^(-x(1-u)) P_n(2u - 1) du = √(π/x) e^(-x/2) I_(n+1/2)(x/2), for n below `count`."""
    degree = np.arange(count)
    x = np.maximum(exponents, 1e-20)[..., None]
    bessel = np.sqrt(np.pi / x) * ive(degree + 0.5, np.minimum(x, 1e9) / 2)
    return np.where(x < 1e9, bessel, (1 - degree * (degree + 1) / x) / x)
