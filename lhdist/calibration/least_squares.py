"""The Levenberg-Marquardt method, with bounds on the variables and on each step.

SciPy's `least_squares` can't limit the step of each variable. Without such limits an early step
can throw the correlation to -1, where the fit stays.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear

from lhdist.arrays import Floats

MAX_EVALUATIONS = 100

_LEAST_GAIN = 1e-6  # as a share of the sum of squares
_NEGLIGIBLE = 1e-14  # a gain in the sum of squares, which is that of a residual of 1e-7


@dataclass(frozen=True, eq=False)
class Iterate:
    """A point, with its residuals r and, for their Jacobian J, Jᵀr and JᵀJ."""

    point: Floats
    residuals: Floats
    gradient: Floats
    curvature: Floats

    @property
    def cost(self) -> float:
        """The sum of squares, or infinity where the residuals or their slopes are not finite."""
        finite = np.isfinite(self.gradient).all()
        return float(self.residuals @ self.residuals) if finite else np.inf


@dataclass(frozen=True, eq=False)
class Solution:
    best: Iterate
    evaluations: int
    converged: bool


def minimise(
    evaluate: Callable[[Floats], tuple[Floats, Floats]],
    start: Floats,
    bounds: tuple[Floats, Floats],
    largest_steps: Callable[[Floats], Floats],
) -> Solution:
    """Minimise the sum of squares of the residuals, which `evaluate` gives with their Jacobian.

    A point at which they are not finite is stepped back from.
    """

    def visit(point: Floats) -> Iterate:
        residuals, jacobian = evaluate(point)
        return Iterate(point, residuals, residuals @ jacobian, jacobian.T @ jacobian)

    best, damping, evaluations = visit(start), 1e-4, 1
    while np.isfinite(best.cost) and evaluations < MAX_EVALUATIONS:
        point, reach = best.point, largest_steps(best.point)
        low, high = np.maximum(bounds[0], point - reach), np.minimum(bounds[1], point + reach)
        step = _bounded_step(best, damping, low - point, high - point)
        predicted = -step @ (2 * best.gradient + best.curvature @ step)
        if predicted <= _LEAST_GAIN * best.cost + _NEGLIGIBLE:
            return Solution(best, evaluations, converged=True)
        trial = visit(np.clip(point + step, low, high))
        evaluations += 1
        achieved = (best.cost - trial.cost) / predicted
        if achieved > 0:
            best = trial
        if achieved > 0.75:
            damping = max(damping / 10, 1e-12)
        elif achieved < 0.25:
            damping *= 4 if achieved > 0 else 10
    return Solution(best, evaluations, converged=False)


def _bounded_step(at: Iterate, damping: float, low: Floats, high: Floats) -> Floats:
    """Return the step between `low` and `high` that minimises the damped quadratic model."""
    gradient, curvature = at.gradient, at.curvature
    scales = np.sqrt(curvature.diagonal()) + 1e-12
    root = np.linalg.cholesky(curvature / np.outer(scales, scales) + damping * np.eye(scales.size))
    target = -np.linalg.solve(root, gradient / scales)
    size = np.linalg.norm(target) + 1e-100  # the solver's tolerance is absolute
    units = scales / size
    return lsq_linear(root.T, target / size, (low * units, high * units), "bvls").x / units
