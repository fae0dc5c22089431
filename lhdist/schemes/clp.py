"""The constrained linear projection scheme of Zaugg and Grzelak (arXiv 2510.08805)."""

import numpy as np
from numpy.random import Generator

from lhdist.arrays import Floats, Ints
from lhdist.model.grid import Grid
from lhdist.model.heston import LiftedHeston
from lhdist.model.integrals import graded_rule, phi
from lhdist.schemes.base import ROUNDING, Scheme, Workspace
from lhdist.schemes.coordinates import mode_coordinates
from lhdist.schemes.inverse_gaussian import draw_passage
from lhdist.schemes.recursion import TOLERANCE, Recursion, Stage

_TINY = 1e-100


class ConstrainedProjection(Scheme):
    """Put X on the line α + βZ, with the best slope that keeps V from going negative.

    Given the state, let α = E[X], νκ = E[XZ], m = E[V(s+h)], νp = E[V(s+h) Z] and
    κ_k = E[Z ∫y_k]. Then

        β = νκ / min(α, α - (p - mκ/α) / Σc)
        X ~ IG(α, (α/β)²),    Z = (X - α) / β
        y_k <- e^(-d_k h) y_k + Z - d_k κ_k (X - α) / νκ

    E[X] is exact at any step, and other errors are of first order at worst. It is the default.
    """

    def __init__(self, model: LiftedHeston, grid: Grid, vix_window: float) -> None:
        starts, self._lengths = grid.times, grid.lengths
        self._nu, self._rho = model.vol_of_vol, model.rho
        self._mass = float(model.modes.weights.sum())
        self.coordinates = mode_coordinates(model, vix_window)
        self.recursion = Recursion(self._lengths, lambda h, steps: _stage(model, h, starts[steps]))

    def draw(self, step: int, work: Workspace, rng: Generator) -> None:
        alpha, kappa, m, p = work.outputs[:4]  # m and p come divided by Σc
        half_beta, slope = work.scratch[3:5]
        stalled, stalled_x = self._stall(step, work)

        np.multiply(m, kappa, out=slope)
        slope /= alpha
        slope -= p
        slope += alpha
        if slope.min() <= 0:
            np.copyto(slope, alpha, where=slope <= 0)
        np.minimum(slope, alpha, out=slope)
        np.divide(self._nu / 2, slope, out=half_beta)
        half_beta *= kappa
        if stalled.size:
            half_beta[stalled] = 0.0
        if self._rho > 0 and 2 * self._rho * half_beta.max() > 1:
            work.count("martingale_breaks", 2 * self._rho * half_beta > 1)

        draw_passage(alpha, half_beta, work, rng)
        if stalled.size:
            work.x[stalled], work.z[stalled] = stalled_x, 0.0
        work.inputs[0] = work.z
        np.divide(work.z, slope, out=slope)  # (X - α) / νκ
        np.multiply(work.outputs[4:], slope, out=work.inputs[1:])

    def variance(self, work: Workspace) -> Floats:
        """V is linear in X. This form is free of the cancellation that Σ c_k y_k suffers."""
        alpha, kappa, m, p = work.outputs[:4]
        constrained = m * work.x / alpha
        free = m + self._nu * p * work.z / alpha
        variance = np.where(m * kappa <= p * alpha, constrained, free)
        return self._mass * np.where(work.z == 0, work.scratch[5], variance)

    def _stall(self, step: int, work: Workspace) -> tuple[Ints, Floats]:
        """Find the paths whose α, κ or m isn't positive. They take X = max(α, 0) and Z = 0."""
        moments = work.outputs[:3]
        work.scratch[5] = moments[2]
        if moments.min() > _TINY:
            return np.empty(0, np.intp), np.empty(0)
        stalled = np.flatnonzero(moments.min(axis=0) <= _TINY)
        x = np.maximum(moments[0, stalled], 0.0)
        alpha, kappa, m = moments[:, stalled[stalled < work.counted]]
        length = self._lengths[step]
        as_variances = [alpha / length, kappa / (self._mass * length**2), m * self._mass]
        work.count("degenerate_steps", np.min(as_variances, axis=0) < -ROUNDING)
        work.excess += work.shortfall(alpha)
        moments[:, stalled] = 1.0
        return stalled, x


def _stage(model: LiftedHeston, length: float, starts: Floats) -> Stage:
    """Each conditional moment is the integral of E[V(s+u)], which is affine in y, times a weight."""
    c, d = model.modes.weights, model.modes.rates
    loading = model.vol_of_vol * c

    def weights(lags: Floats) -> Floats:
        """The weights, at lag h - u, for α, κ, p and each d_k κ_k."""
        faded = np.outer(d, lags)
        head = [np.ones_like(lags), c @ phi(d[:, None], lags), c @ np.exp(-faded) / c.sum()]
        return np.vstack([*head, -np.expm1(-faded)])

    nodes, quadrature = graded_rule(length, d[-1])
    on_state = (weights(length - nodes) * quadrature) @ np.exp(-np.outer(nodes, d)) * loading
    rules = (model.variance_rule(start, length) for start in starts)
    on_curve = np.column_stack([weights(lags) @ mass for lags, mass in rules])

    decay = np.exp(-d * length)
    moments = np.hstack([on_state, on_curve])
    ends = np.append(loading * decay, model.forward_variance(starts + length)) / c.sum()
    basis = _column_basis(on_state[3:], on_curve[3:])
    outputs = np.vstack([moments[:2], ends, moments[2], basis.T @ moments[3:]])
    outputs[4:] /= np.square(basis).sum(axis=0)[:, None]
    feed = np.column_stack([np.ones_like(d), -basis])
    return Stage(outputs[:, : d.size], outputs[:, d.size :].T, decay, feed)


def _column_basis(on_state: Floats, on_curve: Floats) -> Floats:
    """A few orthogonal columns, each as long as it is important, that span those of d_k κ_k."""
    columns = np.hstack(
        [
            on_state / np.maximum(np.linalg.norm(on_state), _TINY),
            on_curve / np.maximum(np.linalg.norm(on_curve, axis=0), _TINY) / len(on_curve.T) ** 0.5,
        ]
    )
    vectors, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return (vectors * sizes)[:, sizes > TOLERANCE]
