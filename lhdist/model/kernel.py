"""The kernel K(t) = Σ ω e^(-xt), and the coordinates in which its factors decouple."""

import math
from dataclasses import dataclass

import numpy as np

from lhdist.arrays import Floats


@dataclass(frozen=True, eq=False)
class Kernel:
    """A sum of exponentials with positive `weights` ω and non-negative `speeds` x."""

    weights: Floats
    speeds: Floats


@dataclass(frozen=True, eq=False)
class Modes:
    """The model in decoupled coordinates: V = ξ + ν Σ c_k y_k, where dy_k = -d_k y_k dt + dZ.

    `weights` is c and `rates` is d, in rising order. The paper's factors are
    U = E[U] + ν `to_factors` @ y.
    """

    weights: Floats
    rates: Floats
    to_factors: Floats


def default_ratio(factors: int) -> float:
    """Return the ratio between successive speeds that Abi Jaber (2019) proposes."""
    return float(1 + 10 * factors**-0.9)


def fractional_kernel(hurst: float, factors: int, ratio: float | None = None) -> Kernel:
    """Approximate t^(H-1/2) / Γ(H+1/2) with geometric speeds. H = 1/2 gives classical Heston."""
    if hurst == 0.5:
        return Kernel(np.ones(1), np.zeros(1))
    log_ratio = math.log(default_ratio(factors) if ratio is None else ratio)
    power = 0.5 - hurst
    log_edges = log_ratio * (np.arange(factors) - factors / 2)
    mass = math.expm1(power * log_ratio)
    weights = mass * np.exp(power * log_edges) / (math.gamma(1 - power) * math.gamma(1 + power))
    speeds = power / (1 + power) * math.expm1((1 + power) * log_ratio) / mass * np.exp(log_edges)
    return Kernel(weights, speeds)


def decouple(kernel: Kernel, mean_reversion: float) -> Modes:
    """Diagonalise the drift diag(x) + λ 1 ωᵀ. Factors of equal speed become one mode."""
    speeds, merged = np.unique(kernel.speeds, return_inverse=True)
    weights = np.bincount(merged, kernel.weights).astype(float)
    if mean_reversion < 1e-100:
        return Modes(weights, speeds, np.eye(speeds.size)[merged])
    rates, gaps = _secular_roots(speeds, mean_reversion * weights)
    vectors = mean_reversion / gaps
    mode_weights = 1 / (weights @ vectors**2)
    return Modes(mode_weights, rates, (vectors * mode_weights)[merged])


def _secular_roots(poles: Floats, masses: Floats) -> tuple[Floats, Floats]:
    """Return the roots d_k of Σ mass_n / (d - pole_n) = 1, and the gaps d_k - pole_n as [n, k].

    A dense eigensolver errs by 1e-16 of the fastest speed, which wipes out the slow modes of a
    wide kernel. Here each root is found as an offset from its nearer pole, to full relative
    precision, by bisecting the offset's bit pattern.
    """

    def residual_sign(gaps: Floats) -> Floats:
        with np.errstate(over="ignore", divide="ignore"):
            return np.sign((masses[:, None] / gaps).sum(axis=0) - 1)

    max_offset = np.append(np.diff(poles) / 2, 2 * masses.sum())
    direction = np.where(residual_sign(poles - poles[:, None] + max_offset) > 0, -1.0, 1.0)
    origin = poles[np.arange(poles.size) + (direction < 0)]
    from_poles = origin - poles[:, None]
    low, high = np.zeros(poles.size, np.int64), max_offset.view(np.int64)
    for _ in range(63):
        middle = high - (high - low) // 2
        further = residual_sign(from_poles + direction * middle.view(np.float64)) == direction
        low, high = np.where(further, middle, low), np.where(further, high, middle)
    offset = direction * high.view(np.float64)
    return origin + offset, from_poles + offset
